/* What the file system can tell of whether an input is finished. */
#ifndef QKDRECON_NODE_INPUT_INPUT_LOOK_H
#define QKDRECON_NODE_INPUT_INPUT_LOOK_H

#include <stdint.h>

#include "lib/base/error.h"

typedef enum {
    WRITER_UNKNOWN,
    WRITER_NONE,
    WRITER_PRESENT
} writer_state;

/* A link counts as what it points to, and a folder as all that is in it. */
typedef struct {
    bool is_file, is_link, is_folder;
    bool remote;     /* other machines may write there, by other clocks */
    bool incomplete; /* a folder that is empty, or has an epoch that is cut short */
    bool renamed;    /* a folder that got its name after its last entry */
    writer_state writer;
    uint64_t bytes;
    double changed; /* in seconds since 1970 */
} input_look;

/* `own_folder` is on the same file system, and may be written to. */
bool input_look_at(const char *path, const char *own_folder, input_look *look, error_msg *err);
/* The same `bytes` alone, or 0 if it is not there. */
uint64_t input_bytes(const char *path);

/* Whether it is a qcrypto epoch's: eight lower-case hex digits. */
bool input_name_is_epoch(const char *name);
/* Whether the file has the size that an epoch's header states. */
bool input_is_whole_epoch(const char *path);

#endif
