/* Copies a node of one field or two into a list, or back. */
static inline void at_item(const Arguments *a, long k) {
    const long at = a->offsets[k], place = a->start + k;
    if (a->is_packing) {
        a->packed[place] = a->first[at];
        if (a->fields > 1) a->packed[place + a->count] = a->second[at];
    } else {
        a->first[at] = a->packed[place];
        if (a->fields > 1) a->second[at] = a->packed[place + a->count];
    }
}
