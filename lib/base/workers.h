/* The worker pool: background jobs, and loops that idle workers help with. */
#ifndef QKDRECON_LIB_BASE_WORKERS_H
#define QKDRECON_LIB_BASE_WORKERS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/queue.h>

enum {
    WORKERS_MAX = 256
};

typedef struct workers workers;

/* The caller owns a job, so the queue is as bounded as the things that embed one. */
typedef struct job {
    void (*run)(void *context);  /* on a worker */
    void (*done)(void *context); /* afterwards, on the thread that calls workers_collect */
    void *context;
    STAILQ_ENTRY(job) order;
} job;

/* With no threads, jobs run inside workers_collect, which makes tests deterministic. */
workers *workers_start(uint32_t threads);
/* Finishes and collects every job first. */
void workers_stop(workers *pool);

void workers_submit(workers *pool, job *work);
/* Becomes readable when there is something to collect. */
int workers_descriptor(const workers *pool);
/* Calls `done` for the finished jobs, and says whether there were any. */
bool workers_collect(workers *pool);
/* Collects until no job is left. */
void workers_drain(workers *pool);

/*
 * Calls body(context, i) for each i below count, on this thread and on any idle worker, and
 * returns when all calls have. It may be called from a job. A NULL pool runs them in order.
 */
void workers_for(workers *pool, size_t count, void (*body)(void *context, size_t index),
                 void *context);

/* Whether a thread has nothing to do just now. A NULL pool has none. */
bool workers_any_idle(workers *pool);

/* One for each processor that this process may use. */
uint32_t workers_default_count(void);

#endif
