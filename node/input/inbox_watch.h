/*
 * The names in the inbox, in the order in which to take them, and what the kernel can tell of their
 * writers. The event loop hears the events while one worker lists the folder and goes through the
 * names, so every call on a watch takes a lock; none holds it while it waits for the disk.
 */
#ifndef QKDRECON_NODE_INPUT_INBOX_WATCH_H
#define QKDRECON_NODE_INPUT_INBOX_WATCH_H

#include <limits.h>
#include <stdint.h>

#include "lib/base/error.h"
#include "lib/formats/keys/claim_json.h"

/* Folders inside the inbox: for files being worked on, and for those set aside. */
#define INBOX_TAKEN ".taken"
#define INBOX_REJECTED "rejected"

typedef struct inbox_watch inbox_watch;

typedef struct {
    uint64_t files;      /* inputs in the folder */
    uint64_t unfinished; /* those of them that may still be written to, or cannot be read */
    bool has_more;       /* some have yet to be looked at */
    error_msg problem;   /* why the folder or one of its files cannot be used, or empty */
} inbox_backlog;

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

/* What events have told of a name. */
typedef struct {
    bool created, written; /* here, and not closed since */
    bool handed_over;      /* closed after writing, or renamed into the folder */
    double unchanged_for;  /* seconds, as far as looks at it have shown */
} input_news;

/* The folder's path must outlive the watch. Times are on a monotonic clock. */
inbox_watch *inbox_watch_new(const char *folder, error_msg *err);
void inbox_watch_free(inbox_watch *self);

int inbox_watch_descriptor(const inbox_watch *self);
void inbox_watch_notice(inbox_watch *self);
inbox_backlog inbox_watch_backlog(inbox_watch *self);
bool inbox_watch_scan_is_due(inbox_watch *self, double now);
bool inbox_watch_has_next(inbox_watch *self);

/* The rest is for the worker. */

/* Lists the folder, or whichever now has its path. Every name is then due for a look. */
void inbox_watch_scan(inbox_watch *self, double now);
/* The first name that is due. It then rests until its next event or the next scan. */
bool inbox_watch_next(inbox_watch *self, char name[NAME_MAX + 1]);
/* False if events have overtaken the look. */
bool inbox_watch_news(inbox_watch *self, const char *name, const input_look *look, double now,
                      input_news *news);
/* Whether input still waits under the name, and for what problem, if any. */
void inbox_watch_pass(inbox_watch *self, const char *name, bool waits, const error_msg *problem);

/* These ask the file system, and need no watch. */

/* `own_folder` is on the same file system, and may be written to. */
bool input_look_at(const char *path, const char *own_folder, input_look *look, error_msg *err);
/* The same `bytes` alone, or 0 if it is not there. */
uint64_t input_bytes(const char *path);

bool inbox_name_is_input(const char *name);
/* Whether it is a qcrypto epoch's: eight lower-case hex digits. */
bool input_name_is_epoch(const char *name);
/* Whether the file has the size that an epoch's header states. */
bool input_is_whole_epoch(const char *path);

#endif
