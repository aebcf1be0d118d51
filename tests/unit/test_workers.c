#include "lib/base/workers.h"
#include "tests/unit/unit.h"

enum {
    JOBS = 24,
    CALLS = 500
};

typedef struct {
    job work;
    workers *pool;
    unsigned calls[CALLS];
    int rounds_left;
} counting_job;

static void count_call(void *context, size_t index)
{
    ((counting_job *)context)->calls[index]++;
}

static void run_loop(void *context)
{
    workers_for(((counting_job *)context)->pool, CALLS, count_call, context);
}

static void go_again(void *context)
{
    counting_job *self = context;
    if (--self->rounds_left > 0)
        workers_submit(self->pool, &self->work);
}

START_TEST(every_call_of_every_nested_loop_runs_once)
{
    static counting_job jobs[JOBS];
    workers *pool = workers_start((uint32_t)_i);
    for (int i = 0; i < JOBS; i++) {
        jobs[i] = (counting_job){
            {.run = run_loop, .done = go_again, .context = &jobs[i]}, pool, .rounds_left = 1 + i};
        workers_submit(pool, &jobs[i].work);
    }
    workers_stop(pool);
    size_t wrong = 0;
    for (unsigned i = 0; i < JOBS; i++)
        for (size_t call = 0; call < CALLS; call++)
            wrong += jobs[i].calls[call] != 1 + i;
    ck_assert_uint_eq(wrong, 0);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, every_call_of_every_nested_loop_runs_once, 0, 5);
}
