#include "lib/base/workers.h"

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "lib/base/memory.h"

typedef struct loop {
    void (*body)(void *context, size_t index);
    void *context;
    size_t count, started, finished;
    LIST_ENTRY(loop) unstarted;
} loop;

typedef STAILQ_HEAD(, job) job_queue;

struct workers {
    pthread_mutex_t lock;
    pthread_cond_t work_arrived, work_finished;
    job_queue waiting, finished;
    LIST_HEAD(, loop) loops; /* those with calls yet to start */
    size_t uncollected;
    uint32_t idle; /* threads that wait for work, or for the last calls of their loop */
    bool stopping;
    int wake;
    uint32_t thread_count;
    pthread_t *threads;
};

static job *pop(job_queue *queue)
{
    job *work = STAILQ_FIRST(queue);
    if (work != NULL)
        STAILQ_REMOVE_HEAD(queue, order);
    return work;
}

/* This and run_job are entered and left with the lock held. */
static void run_loop_call(workers *pool, loop *shared)
{
    const size_t index = shared->started++;
    if (shared->started == shared->count)
        LIST_REMOVE(shared, unstarted);
    pthread_mutex_unlock(&pool->lock);
    shared->body(shared->context, index);
    pthread_mutex_lock(&pool->lock);
    if (++shared->finished == shared->count)
        pthread_cond_broadcast(&pool->work_finished);
}

static void run_job(workers *pool, job *work)
{
    pthread_mutex_unlock(&pool->lock);
    work->run(work->context);
    pthread_mutex_lock(&pool->lock);
    STAILQ_INSERT_TAIL(&pool->finished, work, order);
    pthread_cond_broadcast(&pool->work_finished);
    eventfd_write(pool->wake, 1);
}

static void wait_idly(workers *pool, pthread_cond_t *news)
{
    pool->idle++;
    pthread_cond_wait(news, &pool->lock);
    pool->idle--;
}

static void *serve(void *context)
{
    workers *pool = context;
    pthread_mutex_lock(&pool->lock);
    while (!pool->stopping) {
        /* Jobs come first: helping with a loop can leave its owner waiting for the last call. */
        if (!STAILQ_EMPTY(&pool->waiting))
            run_job(pool, pop(&pool->waiting));
        else if (!LIST_EMPTY(&pool->loops))
            run_loop_call(pool, LIST_FIRST(&pool->loops));
        else
            wait_idly(pool, &pool->work_arrived);
    }
    pthread_mutex_unlock(&pool->lock);
    return NULL;
}

workers *workers_start(uint32_t threads)
{
    workers *pool = xcalloc(1, sizeof *pool);
    STAILQ_INIT(&pool->waiting);
    STAILQ_INIT(&pool->finished);
    pthread_mutex_init(&pool->lock, NULL);
    pthread_cond_init(&pool->work_arrived, NULL);
    pthread_cond_init(&pool->work_finished, NULL);
    pool->wake = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    REQUIRE(pool->wake >= 0);
    pool->thread_count = threads;
    pool->threads = xcalloc(threads, sizeof *pool->threads);

    /* Signals belong to the thread that started the pool. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    for (uint32_t i = 0; i < threads; i++)
        REQUIRE(pthread_create(&pool->threads[i], NULL, serve, pool) == 0);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return pool;
}

void workers_stop(workers *pool)
{
    if (pool == NULL)
        return;
    workers_drain(pool);
    pthread_mutex_lock(&pool->lock);
    pool->stopping = true;
    pthread_cond_broadcast(&pool->work_arrived);
    pthread_mutex_unlock(&pool->lock);
    for (uint32_t i = 0; i < pool->thread_count; i++)
        pthread_join(pool->threads[i], NULL);
    pthread_cond_destroy(&pool->work_arrived);
    pthread_cond_destroy(&pool->work_finished);
    pthread_mutex_destroy(&pool->lock);
    close(pool->wake);
    free(pool->threads);
    free(pool);
}

void workers_submit(workers *pool, job *work)
{
    pthread_mutex_lock(&pool->lock);
    STAILQ_INSERT_TAIL(&pool->waiting, work, order);
    pool->uncollected++;
    pthread_cond_signal(&pool->work_arrived);
    pthread_mutex_unlock(&pool->lock);
}

int workers_descriptor(const workers *pool)
{
    return pool->wake;
}

bool workers_collect(workers *pool)
{
    pthread_mutex_lock(&pool->lock);
    while (pool->thread_count == 0 && !STAILQ_EMPTY(&pool->waiting))
        run_job(pool, pop(&pool->waiting));
    eventfd_t ignored = 0;
    eventfd_read(pool->wake, &ignored);
    job_queue finished = STAILQ_HEAD_INITIALIZER(finished);
    STAILQ_CONCAT(&finished, &pool->finished);
    const job *counted;
    STAILQ_FOREACH (counted, &finished, order)
        pool->uncollected--;
    pthread_mutex_unlock(&pool->lock);

    const bool any = !STAILQ_EMPTY(&finished);
    for (job *work = pop(&finished); work != NULL; work = pop(&finished))
        work->done(work->context);
    return any;
}

void workers_drain(workers *pool)
{
    do {
        pthread_mutex_lock(&pool->lock);
        while (pool->thread_count > 0 && pool->uncollected > 0 && STAILQ_EMPTY(&pool->finished))
            pthread_cond_wait(&pool->work_finished, &pool->lock);
        pthread_mutex_unlock(&pool->lock);
    } while (workers_collect(pool));
}

void workers_for(workers *pool, size_t count, void (*body)(void *context, size_t index),
                 void *context)
{
    if (pool == NULL || count < 2) {
        for (size_t i = 0; i < count; i++)
            body(context, i);
        return;
    }
    pthread_mutex_lock(&pool->lock);
    loop shared = {.body = body, .context = context, .count = count};
    LIST_INSERT_HEAD(&pool->loops, &shared, unstarted);
    pthread_cond_broadcast(&pool->work_arrived);
    while (shared.started < count)
        run_loop_call(pool, &shared);
    while (shared.finished < count)
        wait_idly(pool, &pool->work_finished);
    REQUIRE(LIST_FIRST(&pool->loops) != &shared);
    pthread_mutex_unlock(&pool->lock);
}

bool workers_any_idle(workers *pool)
{
    if (pool == NULL)
        return false;
    pthread_mutex_lock(&pool->lock);
    const bool any = pool->idle > 0;
    pthread_mutex_unlock(&pool->lock);
    return any;
}

uint32_t workers_default_count(void)
{
    cpu_set_t usable;
    const int count = sched_getaffinity(0, sizeof usable, &usable) == 0 ? CPU_COUNT(&usable) : 1;
    return count < WORKERS_MAX ? (uint32_t)count : WORKERS_MAX;
}
