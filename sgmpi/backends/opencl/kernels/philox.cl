/* The generator of model/philox.py, which gives the constants: four 32-bit words, as doubles. */
static inline double4 philox(ulong seed, ulong node, ulong step) {
    uint2 key = (uint2)((uint)seed, (uint)(seed >> 32));
    uint4 word = (uint4)((uint)node, (uint)(node >> 32), (uint)step, (uint)(step >> 32));
    #pragma unroll
    for (uint turn = 0; turn < PHILOX_ROUNDS; turn++) {
        const ulong p = (ulong)word.s0 * PHILOX_MULTIPLIER_0;
        const ulong q = (ulong)word.s2 * PHILOX_MULTIPLIER_1;
        word = (uint4)((uint)(q >> 32) ^ word.s1 ^ key.s0, (uint)q,
                       (uint)(p >> 32) ^ word.s3 ^ key.s1, (uint)p);
        key += (uint2)(PHILOX_KEY_STEP_0, PHILOX_KEY_STEP_1);
    }
    return convert_double4(word);
}
