/* Finds the files in the inbox that their writers have finished. */
#ifndef QKDRECON_SOURCE_INBOX_WATCH_H
#define QKDRECON_SOURCE_INBOX_WATCH_H

#include "common/runtime/error.h"

/* Reserved: the folder for files set aside, and the ending of the file beside an input. */
#define INBOX_REJECTED "rejected"
#define INBOX_CLAIM ".claim"

typedef struct inbox_watch inbox_watch;

/* The folder's path must outlive the watch. */
inbox_watch *inbox_watch_new(const char *folder, error_msg *err);
void inbox_watch_free(inbox_watch *self);

int inbox_watch_descriptor(const inbox_watch *self);
void inbox_watch_notice(inbox_watch *self);
/* A name to free, or NULL. `now` is monotonic. */
char *inbox_watch_next(inbox_watch *self, double now);

bool inbox_name_is_input(const char *name);

#endif
