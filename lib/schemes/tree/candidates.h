/* The ways in which the paths of a list decoder could go on, and the choice of the likeliest. */
#ifndef QKDRECON_LIB_SCHEMES_TREE_CANDIDATES_H
#define QKDRECON_LIB_SCHEMES_TREE_CANDIDATES_H

#include "lib/schemes/tree/list_decoder.h"

enum {
    /* Of a node without disclosed bits, only so many of the weakest are tried both ways. */
    CANDIDATE_FORKS = 8,
    /* A candidate that is so much less likely than the best one is dropped. */
    CANDIDATE_GAP = 26 * BELIEF_PER_BIT
};

typedef struct {
    int32_t surprise;
    uint16_t origin; /* the path that it continues */
    uint8_t flips;   /* which of that path's weak bits go against their beliefs */
} candidate;

typedef struct {
    uint16_t place[CANDIDATE_FORKS];
    int16_t strength[CANDIDATE_FORKS]; /* rising */
} weak_bits;

/* In no order. */
typedef struct {
    size_t count, room;
    int32_t best, ceiling; /* the least surprise, and one that is too great to get in */
    candidate list[2 * LIST_MAX_PATHS + 1];
    weak_bits weak[LIST_MAX_PATHS]; /* of each origin */
} candidates;

/* Once the list holds one for each path: finds the best and the ceiling, and drops the hopeless. */
void candidates_start(candidates *self, size_t count, size_t room);

/*
 * Notes which beliefs of a candidate's node are weak enough to flip. `minima` has the least
 * magnitude in each word, or is NULL.
 */
void candidates_survey(candidates *self, const candidate *which, const belief *beliefs,
                       const uint16_t *minima, size_t bits);

/* Once all are surveyed: adds those with flips, and keeps the likeliest that there is room for. */
void candidates_fork(candidates *self);

#endif
