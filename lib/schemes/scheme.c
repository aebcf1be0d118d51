#include "lib/schemes/scheme.h"

#include <stdatomic.h>

static double now(const turn_timer *timer)
{
    return timer->clock != NULL ? timer->clock() : 0;
}

void turn_timer_start(turn_timer *timer, workers *pool)
{
    const double waited = now(timer) - timer->replied_at;
    if (timer->replied_at > 0 && (timer->round_trip == 0 || waited < timer->round_trip))
        timer->round_trip = waited;
    timer->pool = pool;
    timer->ready_since = 0;
}

void turn_timer_stop(turn_timer *timer)
{
    timer->replied_at = now(timer);
}

void turn_timer_note_request(turn_timer *timer)
{
    double none = 0;
    atomic_compare_exchange_strong(&timer->ready_since, &none, now(timer));
}

bool turn_timer_wants_pause(const turn_timer *timer)
{
    const double since = timer->ready_since;
    return since > 0 && timer->round_trip > 0 && now(timer) - since >= timer->round_trip &&
           workers_any_idle(timer->pool);
}
