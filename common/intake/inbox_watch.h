/* Finds the files in the inbox that their writers have finished. */
#ifndef QKDRECON_INTAKE_INBOX_WATCH_H
#define QKDRECON_INTAKE_INBOX_WATCH_H

#include "common/keyfile/claim_json.h"

/* Folders inside the inbox: for files being worked on, and for those set aside. */
#define INBOX_TAKEN ".taken"
#define INBOX_REJECTED "rejected"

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
