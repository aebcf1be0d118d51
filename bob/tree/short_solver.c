#include "bob/tree/short_solver.h"

#include <math.h>
#include <string.h>

#include "bob/tree/list_decoder.h"
#include "bob/tree/tree_policy.h"
#include "common/runtime/memory.h"
#include "common/tree/polar_order.h"

static const struct {
    size_t paths;
    uint32_t least_stride;
} efforts[] = {
    [EFFORT_FAST] = {8, 2},
    [EFFORT_BALANCED] = {LIST_MAX_PATHS / 2, 1},
    [EFFORT_THOROUGH] = {LIST_MAX_PATHS, 1},
};

enum {
    /* After so many rounds, the strides double every few more. */
    USUAL_ROUNDS = 80,
    ROUNDS_PER_DOUBLING = 4
};

/* The rate is hardly below this share of the one that the bits which have failed would do for. */
static const double failed_share = 0.9;

/* While the rate is probably this much more than the bits would do for, the list is short. */
static const double far_off = 2;

static size_t list_length(const tree_solver *solver, const polar_plan *plan)
{
    if (solver->plane.estimate.low > far_off * polar_rate_for(plan->bits, plan->sent))
        return efforts[EFFORT_FAST].paths;
    /* The shortest frames have the most to gain, and take the least time. */
    const size_t paths = efforts[solver->block->link->effort].paths;
    return plan->bits < POLAR_MAX_BITS / 3 && paths < LIST_MAX_PATHS ? 2 * paths : paths;
}

static bool try_list(tree_solver *solver, const polar_plan *plan, uint64_t *word)
{
    plane_odds odds = plane_odds_new(&solver->channel, 0);
    plane_odds_correct(&odds, polar_rate_for(plan->bits, plan->sent), 0);
    frame_view_set_odds(&solver->view, &odds);
    plane_odds_free(&odds);

    /* A word with more surprise than there are disclosed bits could not be told from its rivals. */
    const list_task task = {.bits = plan->bits,
                            .beliefs =
                                belief_path_to(&solver->path, &solver->view, NULL, 0, plan->bits),
                            .known = plan->known,
                            .values = plan->values,
                            .paths = list_length(solver, plan),
                            .most_surprise = (double)plan->sent + POLAR_DIGEST_BITS};
    const size_t words = words_for_bits(plan->bits);
    uint64_t *list = secret_alloc_unset(words * task.paths, sizeof *list);
    const size_t count = list_decode(&task, list);
    size_t found = 0;
    while (found < count && polar_digest(list + words * found, plan->bits) != plan->digest)
        found++;
    if (found < count)
        memcpy(word, list + words * found, words * sizeof *word);
    secret_free(list);
    belief_path_free(&solver->path);
    return found < count;
}

/* Puts the largest node of the spine that is disclosed whole into the word, and returns its bits.
 */
static size_t recover_spine(const polar_plan *plan, uint64_t *word)
{
    size_t spine = plan->bits;
    while (transform_ones(plan->known, spine) < spine) {
        if (!transform_can_split(spine))
            return 0;
        spine = transform_left_bits(spine);
    }
    memcpy(word, plan->values, words_for_bits(spine) * sizeof *word);
    polar_encode_undo(word, spine);
    return spine;
}

static void estimate_rate(tree_solver *solver)
{
    solver->plane.estimate_fresh = false;
    plane_odds odds = tree_solver_odds(solver);
    plane_odds_free(&odds);
}

bool short_solver_advance(tree_solver *solver)
{
    tree_plan *plan = tree_solver_plan(solver);
    solver->plane.spine_bits = recover_spine(&plan->polar, plan->word);
    estimate_rate(solver);
    if (solver->plane.spine_bits < plan->bits && !try_list(solver, &plan->polar, plan->word))
        return false;
    frame_view_accept(&solver->view, plan->word, 1);
    return true;
}

bool short_solver_ask(tree_solver *solver)
{
    polar_plan *plan = &tree_solver_plan(solver)->polar;
    solver->plane.least_rate = polar_rate_for(plan->bits, plan->sent) * failed_share;
    estimate_rate(solver);
    if (tree_policy_hopeless(solver))
        return false;

    const rate_estimate *estimate = &solver->plane.estimate;
    const double rate = estimate->cautious;
    const size_t rounds = solver->block->rounds;
    uint32_t stride = efforts[solver->block->link->effort].least_stride;
    if (rounds > USUAL_ROUNDS)
        stride += (uint32_t)(rounds - USUAL_ROUNDS) / ROUNDS_PER_DOUBLING;
    while (stride < POLAR_MAX_STRIDE && polar_plan_reach(plan, stride + 1) < plan->bits &&
           polar_rate_for(plan->bits, polar_plan_reach(plan, stride + 1)) <= rate)
        stride++;
    return polar_plan_ask(plan, stride < POLAR_MAX_STRIDE ? stride : POLAR_MAX_STRIDE);
}
