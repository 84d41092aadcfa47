/* The yardstick for small junctions: a plain leapfrog for the case of junctions.py.
 * usage: leapfrog NODES STEPS. Prints the seconds for a step, and the final mean of u. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

int main(int argc, char **argv) {
    if (argc != 3) return 2;
    const int n = atoi(argv[1]), steps = atoi(argv[2]);
    const double h = 0.1, dt = 0.05, beta = 0.5, field = 1, loss = beta * dt / 2;
    double *old = calloc(n + 2, sizeof *old), *u = calloc(n + 2, sizeof *u), mean = 0;
    for (int i = 1; i <= n; i++) old[i] = u[i] = field * h * (i - 1);
    struct timespec began, ended;
    clock_gettime(CLOCK_MONOTONIC, &began);
    for (int step = 0; step < steps; step++) {
        const double drive = 0.8 + sin(0.5 * step * dt);
        u[0] = u[2] - 2 * h * field;
        u[n + 1] = u[n - 1] + 2 * h * field;
        for (int i = 1; i <= n; i++) {
            const double force = (u[i - 1] - 2 * u[i] + u[i + 1]) * (1 / (h * h)) - sin(u[i]) + drive;
            old[i] = (2 * u[i] - (1 - loss) * old[i] + dt * dt * force) * (1 / (1 + loss));
        }
        double *new = old;
        old = u;
        u = new;
    }
    clock_gettime(CLOCK_MONOTONIC, &ended);
    for (int i = 1; i <= n; i++) mean += u[i] * (i == 1 || i == n ? 0.5 : 1) / (n - 1);
    const double seconds = ended.tv_sec - began.tv_sec + 1e-9 * (ended.tv_nsec - began.tv_nsec);
    printf("[%g, %.10g]\n", seconds / steps, mean);
    return 0;
}
