/*
 * Bob's frames are decoded side by side, and share his reply. One that has stalled would leave its
 * worker idle until the others stop too, so this tells them when to pause and let the reply go.
 */
#ifndef QKDRECON_LIB_SCHEMES_TURN_TIMER_H
#define QKDRECON_LIB_SCHEMES_TURN_TIMER_H

#include "lib/base/workers.h"

/* One for a block. It starts as {0}, in which state nothing pauses. */
typedef struct {
    workers *pool;
    double replied_at;
    double round_trip;          /* the shortest so far, or 0 */
    _Atomic double ready_since; /* of this turn's first request, or 0 */
} turn_timer;

/* Around each turn, while no frame runs. */
void turn_timer_start(turn_timer *timer, workers *pool);
void turn_timer_stop(turn_timer *timer);

/* From any thread: a frame has its request ready, and much to do once that is answered. */
void turn_timer_note_request(turn_timer *timer);

/*
 * From any thread: a worker is idle, and a request has waited as long as a round trip takes. So a
 * pause never costs more time than waiting has already, and a slow or busy link has none.
 */
bool turn_timer_wants_pause(const turn_timer *timer);

#endif
