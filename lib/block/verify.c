#include "lib/block/verify.h"

#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/hash/toeplitz.h"

enum {
    GROUP_TAG_BITS = 16,
    FAN_OUT = 16
};

void verifier_start(verifier *self, const reconcile_session *session, unsigned tag_bits)
{
    const size_t frames = session->summary(session).frames;
    *self = (verifier){.tag_bits = tag_bits,
                       .offsets = xcalloc(frames + 1, sizeof *self->offsets),
                       .wrong = xcalloc(frames, sizeof *self->wrong)};
    size_t total = 0;
    for (size_t i = 0; i < frames; i++)
        total += session->frame(session, i).subset_bits;
    bitvec_reserve(&self->subset, total);

    for (size_t i = 0; i < frames; i++) {
        const reconcile_frame frame = session->frame(session, i);
        if (frame.decoded) {
            session->append_subset(session, i, &self->subset);
            REQUIRE(self->subset.bits == self->offsets[self->frame_count] + frame.subset_bits);
            self->offsets[++self->frame_count] = self->subset.bits;
        } else {
            self->failed_frames++;
            self->forfeited_bits += frame.subset_bits;
        }
    }
}

void verifier_free(verifier *self)
{
    bitvec_free(&self->subset);
    free(self->offsets);
    free(self->wrong);
    free(self->groups);
}

uint64_t verifier_tag(const verifier *self, const bitvec *seed, workers *pool)
{
    uint64_t tag = 0;
    const size_t bits = self->subset.bits < self->tag_bits ? self->subset.bits : self->tag_bits;
    toeplitz_hash(&tag, bits, self->subset.words, self->subset.bits, seed->words, pool);
    return tag;
}

static void add_groups(verifier *self, frame_range whole)
{
    const size_t length = whole.last - whole.first, groups = length < FAN_OUT ? length : FAN_OUT;
    self->groups = xrealloc(self->groups, self->group_count + groups, sizeof *self->groups);
    for (size_t i = 0; i < groups; i++)
        self->groups[self->group_count++] = (frame_range){whole.first + i * length / groups,
                                                          whole.first + (i + 1) * length / groups};
}

void verifier_begin_search(verifier *self)
{
    add_groups(self, (frame_range){0, self->frame_count});
}

void verifier_group_tags(const verifier *self, const bitvec *seed, bitvec *out, workers *pool)
{
    bitvec group = {0};
    for (size_t i = 0; i < self->group_count; i++) {
        const size_t start = self->offsets[self->groups[i].first];
        const size_t bits = self->offsets[self->groups[i].last] - start;
        bitvec_resize(&group, 0);
        bitvec_append(&group, self->subset.words, start, bits);
        uint64_t tag = 0;
        toeplitz_hash(&tag, bits < GROUP_TAG_BITS ? bits : GROUP_TAG_BITS, group.words, bits,
                      seed->words, pool);
        bitvec_put(out, tag, GROUP_TAG_BITS);
    }
    bitvec_free(&group);
}

void verifier_compare_tags(const verifier *self, const bitvec *ours, const bitvec *theirs,
                           bitvec *differing)
{
    for (size_t at = 0; at < self->group_count * GROUP_TAG_BITS; at += GROUP_TAG_BITS)
        bitvec_put(differing,
                   bits_at(ours->words, at, GROUP_TAG_BITS) !=
                       bits_at(theirs->words, at, GROUP_TAG_BITS),
                   1);
}

static void drop_wrong_frames(verifier *self)
{
    bitvec kept = {0};
    bitvec_reserve(&kept, self->subset.bits);
    size_t kept_frames = 0;
    for (size_t i = 0, start = 0; i < self->frame_count; i++) {
        const size_t end = self->offsets[i + 1];
        if (self->wrong[i]) {
            self->wrong[i] = false;
            self->wrong_frames++;
            self->forfeited_bits += end - start;
        } else {
            bitvec_append(&kept, self->subset.words, start, end - start);
            self->offsets[++kept_frames] = kept.bits;
        }
        start = end;
    }
    bitvec_free(&self->subset);
    self->subset = kept;
    self->frame_count = kept_frames;
}

void verifier_narrow(verifier *self, const bitvec *differing)
{
    frame_range *tested = self->groups;
    const size_t count = self->group_count;
    self->groups = NULL;
    self->group_count = 0;
    for (size_t i = 0; i < count; i++) {
        if (!bit_at(differing->words, i))
            continue;
        if (tested[i].last - tested[i].first == 1)
            self->wrong[tested[i].first] = true;
        else
            add_groups(self, tested[i]);
    }
    free(tested);
    if (self->group_count == 0)
        drop_wrong_frames(self);
}
