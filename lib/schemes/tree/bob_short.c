/* Tries ever longer lists on a short frame, and sets the pace at which Bob asks for more bits. */
#include "lib/schemes/tree/bob_solver.h"

#include <math.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/schemes/tree/bob_list.h"
#include "lib/schemes/tree/polar_plan.h"

static const struct {
    size_t paths;      /* of the first list */
    double slack_step; /* each so much slack earns a failed list a longer one */
    uint32_t pace;
} efforts[] = {
    [EFFORT_FAST] = {8, 0.1, 3},
    [EFFORT_BALANCED] = {16, 0.04, 1},
    [EFFORT_THOROUGH] = {16, 0.025, 1},
};

enum {
    LIST_GROWTH = 8,
    /* Of all paths together. A list takes about three bytes for each. */
    MOST_LISTED_BITS = 1 << 23,
    /* After so many rounds, the pace doubles every few more. */
    USUAL_ROUNDS = 80,
    ROUNDS_PER_DOUBLING = 12,
    /* A request costs about a dozen bits where silence costs none, so it must save these rounds. */
    WORTH_A_REQUEST = 16
};

/* The rate is hardly below this share of the one that the bits which have failed would do for. */
static const double failed_share = 0.9;

/* Sets `slack` either way. */
static bool try_list(const list_task *task, uint32_t digest, uint64_t *word, double *slack)
{
    const size_t words = words_for_bits(task->bits);
    uint64_t *list = secret_alloc_unset(words * task->paths, sizeof *list);
    const list_result result = list_decode(task, list);
    size_t found = 0;
    while (found < result.words && polar_digest(list + words * found, task->bits) != digest)
        found++;
    if (found < result.words)
        memcpy(word, list + words * found, words * sizeof *word);
    secret_free(list);
    *slack = result.slack;
    return found < result.words;
}

static bool decode(tree_solver *solver, const polar_plan *plan, uint64_t *word)
{
    plane_odds odds = plane_odds_new(&solver->channel, 0);
    plane_odds_correct(&odds, polar_rate_for(plan->bits, plan->sent), 0);
    frame_view_set_odds(&solver->view, &odds);
    plane_odds_free(&odds);

    const adaptive_effort effort = solver->block->link->effort;
    list_task task = {.bits = plan->bits,
                      .beliefs = belief_path_to(&solver->path, &solver->view, NULL, 0, plan->bits),
                      .known = plan->known,
                      .values = plan->values,
                      .paths = efforts[effort].paths};
    const size_t longest =
        (size_t)fmin(LIST_MAX_PATHS, (double)MOST_LISTED_BITS / (double)plan->bits);
    double slack = 0, needed = efforts[effort].slack_step;
    bool found = false;
    /* A list that fails with bits to spare has lost the word; without, more bits must come. */
    while (!(found = try_list(&task, plan->digest, word, &slack)) && task.paths < longest &&
           slack > needed) {
        task.paths = task.paths * LIST_GROWTH < longest ? task.paths * LIST_GROWTH : longest;
        needed += efforts[effort].slack_step;
    }
    belief_path_free(&solver->path);
    return found;
}

/* Puts the largest wholly disclosed branch of the spine into the word, and returns its bits. */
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
    return solver->plane.spine_bits == plan->bits || decode(solver, &plan->polar, plan->word);
}

bool short_solver_ask(tree_solver *solver)
{
    polar_plan *plan = &tree_solver_plan(solver)->polar;
    solver->plane.least_rate = polar_rate_for(plan->bits, plan->sent) * failed_share;
    estimate_rate(solver);
    if (tree_policy_hopeless(solver))
        return false;

    /* Only earlier blocks are trusted far: a spine alone now and then shows too many errors. */
    const rate_estimate *estimate = &solver->plane.estimate;
    const bool trusted = solver->forecast->from_history && solver->frame->rounds == 1;
    const double needed =
        fmin(polar_bits_for(plan->bits, trusted ? estimate->cautious : estimate->sure),
             (double)plan->bits - 1);
    uint32_t steps = 1;
    while ((double)polar_plan_reach(plan, steps + 1) <= needed)
        steps++;
    const size_t rounds = solver->frame->rounds;
    const size_t doublings =
        rounds > USUAL_ROUNDS ? (rounds - USUAL_ROUNDS) / ROUNDS_PER_DOUBLING : 0;
    const uint32_t pace = (uint32_t)fmin(
        ldexp(efforts[solver->block->link->effort].pace, (int)doublings), POLAR_MAX_STEPS);
    return polar_plan_ask(plan, steps >= WORTH_A_REQUEST * pace ? steps : pace, pace);
}
