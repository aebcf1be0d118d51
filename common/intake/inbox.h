/*
 * The watched folder. A finished file is taken by renaming it to .taken/ID.NAME, where it stays
 * until it has met its partner, or moves on to rejected/ with a note of the reason.
 */
#ifndef QKDRECON_INTAKE_INBOX_H
#define QKDRECON_INTAKE_INBOX_H

#include <stdint.h>

#include "common/intake/input_limits.h"
#include "common/runtime/error.h"

typedef struct inbox inbox;

inbox *inbox_open(const char *folder, error_msg *err);
void inbox_close(inbox *self);

/* Becomes readable when inbox_notice has something to learn. */
int inbox_descriptor(const inbox *self);
void inbox_notice(inbox *self);

/* Takes the next finished file under this id. The name is empty if there is none. */
bool inbox_take(inbox *self, uint64_t id, char name[INPUT_NAME_MAX + 1], double now,
                error_msg *err);
/* Moves a taken file, with its claim, to another id. */
bool inbox_retake(inbox *self, uint64_t old_id, uint64_t id, const char *name, error_msg *err);
/* Visits what was taken and is still there. */
bool inbox_each_taken(inbox *self, void (*visit)(void *context, uint64_t id, const char *name),
                      void *context, error_msg *err);

/* Where a taken file is, and its claim, which this takes along if it has not yet. Both to free. */
char *inbox_taken_path(const inbox *self, uint64_t id, const char *name);
char *inbox_taken_claim(const inbox *self, uint64_t id, const char *name);

/* Both log their own failures: the file is safe where it is. */
void inbox_remove(inbox *self, uint64_t id, const char *name);
void inbox_set_aside(inbox *self, uint64_t id, const char *name, const char *reason);
/* Makes removals durable. */
bool inbox_sync(inbox *self, error_msg *err);

#endif
