/* Commit to reader awake, for a C program on the MXL SDK's library: wake LIBRARY DOMAIN DEFINITION FLOW_ID COUNT.
   Prints the nanoseconds of each. It loads the library by name, so it needs none of the SDK's headers. */
#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { TOTAL_SLICES = 12, VALID_SLICES = 13 };  /* in a grain's header, as 16-bit words */

static int64_t now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000LL + time.tv_nsec;
}

int main(int argc, char **argv) {
    void *library = argc == 6 ? dlopen(argv[1], RTLD_NOW) : NULL, *flow;
    if (!library) return 2;
    void *(*create)(char *, char *) = dlsym(library, "mxlCreateInstance");
    int (*writer)(void *, char *, char *, void **, void *, void *) = dlsym(library, "mxlCreateFlowWriter");
    int (*reader)(void *, char *, char *, void **) = dlsym(library, "mxlCreateFlowReader");
    int (*open_grain)(void *, uint64_t, void *, int64_t **) = dlsym(library, "mxlFlowWriterOpenGrain");
    int (*commit)(void *, void *) = dlsym(library, "mxlFlowWriterCommitGrain");
    int (*get)(void *, uint64_t, uint64_t, void *, int64_t **) = dlsym(library, "mxlFlowReaderGetGrain");
    _Alignas(8) uint16_t header[2048];
    int64_t *payload;
    uint64_t count = atoi(argv[5]);
    if (writer(create(argv[2], ""), argv[3], "", &flow, NULL, NULL)) return 3;
    if (fork() == 0) {
        if (reader(create(argv[2], ""), argv[4], "", &flow)) return 4;
        for (uint64_t index = 1; index <= count; index++)
            if (get(flow, index, 1000000000, header, &payload) == 0) printf("%lld\n", (long long)(now() - *payload));
        return 0;
    }
    for (uint64_t index = 1; index <= count; index++) {
        usleep(5000);
        open_grain(flow, index, header, &payload);
        header[VALID_SLICES] = header[TOTAL_SLICES];
        *payload = now();
        commit(flow, header);
    }
    wait(NULL);
    return 0;
}
