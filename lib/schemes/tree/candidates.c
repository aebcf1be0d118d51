#include "lib/schemes/tree/candidates.h"

#include <stdbool.h>
#include <stdlib.h>

enum {
    /* Surprises are ranked to a sixteenth of a bit. */
    RANK_SHIFT = 2,
    RANKS = CANDIDATE_GAP >> RANK_SHIFT
};

void candidates_start(candidates *self, size_t count, size_t room)
{
    int32_t best = INT32_MAX, worst = INT32_MIN;
    for (const candidate *each = self->list; each < self->list + count; each++) {
        best = each->surprise < best ? each->surprise : best;
        worst = each->surprise > worst ? each->surprise : worst;
    }
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        self->list[kept] = self->list[i];
        kept += self->list[i].surprise < best + CANDIDATE_GAP;
    }
    self->count = kept;
    self->room = room;
    self->best = best;
    self->ceiling = kept == room ? worst : best + CANDIDATE_GAP;
}

static void note_weak(weak_bits *weak, size_t place, int16_t strength)
{
    size_t at = CANDIDATE_FORKS - 1;
    for (; at > 0 && weak->strength[at - 1] > strength; at--) {
        weak->strength[at] = weak->strength[at - 1];
        weak->place[at] = weak->place[at - 1];
    }
    weak->strength[at] = strength;
    weak->place[at] = (uint16_t)place;
}

void candidates_survey(candidates *self, const candidate *which, const belief *beliefs,
                       const uint16_t *minima, size_t bits)
{
    weak_bits *weak = &self->weak[which->origin];
    for (size_t i = 0; i < CANDIDATE_FORKS; i++)
        weak->strength[i] = (int16_t)(self->ceiling - which->surprise);
    for (size_t first = 0; first < bits; first += 64) {
        if (minima != NULL && minima[first / 64] >= weak->strength[CANDIDATE_FORKS - 1])
            continue;
        const size_t end = bits - first < 64 ? bits : first + 64;
        for (size_t i = first; i < end; i++) {
            if (abs(beliefs[i]) < weak->strength[CANDIDATE_FORKS - 1])
                note_weak(weak, i, (int16_t)abs(beliefs[i]));
        }
    }
}

static size_t rank_of(const candidates *self, const candidate *which)
{
    return (size_t)(which->surprise - self->best) >> RANK_SHIFT;
}

static void keep_likeliest(candidates *self)
{
    uint16_t at_rank[RANKS] = {0};
    for (size_t i = 0; i < self->count; i++)
        at_rank[rank_of(self, &self->list[i])]++;
    size_t last = 0, ties = self->room, kept = 0;
    for (; at_rank[last] < ties; last++)
        ties -= at_rank[last];
    for (size_t i = 0; i < self->count; i++) {
        const size_t rank = rank_of(self, &self->list[i]);
        const bool tied = (rank == last) & (ties > 0);
        ties -= tied;
        self->list[kept] = self->list[i];
        kept += tied | (rank < last);
    }
    self->count = kept;
    self->ceiling = self->best + (int32_t)(last << RANK_SHIFT);
}

void candidates_fork(candidates *self)
{
    for (size_t fork = 0; fork < CANDIDATE_FORKS; fork++) {
        size_t count = self->count;
        for (size_t i = 0; i < self->count; i++) {
            candidate other = self->list[i];
            other.surprise += self->weak[other.origin].strength[fork];
            other.flips |= (uint8_t)(1 << fork);
            self->list[count] = other;
            count += other.surprise < self->ceiling;
        }
        if (count == self->count)
            return;
        self->count = count;
        if (count > self->room)
            keep_likeliest(self);
    }
}
