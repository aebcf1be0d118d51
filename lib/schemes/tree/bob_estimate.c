/* The posterior of the error rate, from the parities of the ladder, the spine or a syndrome. */
#include "lib/schemes/tree/bob_solver.h"

#include <math.h>
#include <string.h>

#include "lib/base/memory.h"

enum {
    GRID_POINTS = 40,
    MOST_ZOOMS = 5
};

/* The chance that the prior is wrong altogether. */
static const double surprise_chance = 0.01;
/* Quantiles: one deviation below the median, two, and three. What lies beyond the last
 * is ignored. */
static const double one_below = 0.16, well_below = 0.025, three_below = 0.001, tail = 1e-5;

typedef struct {
    parity_count seen[TREE_MAX_DEPTH + 2];
    size_t count;
} evidence;

/* A branch of the spine as Bob's own bits give it, and the parities that hold a known error. */
typedef struct {
    uint64_t *own, *wrong;
    size_t bits;
} spine_branch;

static uint64_t *copy_of(const uint64_t *words, size_t bits)
{
    const size_t bytes = words_for_bits(bits) * sizeof *words;
    return memcpy(secret_alloc_unset(bytes, 1), words, bytes);
}

static void go_left(spine_branch *branch)
{
    const size_t left = transform_left_bits(branch->bits);
    transform_split(branch->own, branch->bits);
    for (size_t w = 0; branch->wrong != NULL && w < words_for_bits(branch->bits - left); w++)
        branch->wrong[w] |= branch->wrong[left / 64 + w];
    branch->bits = left;
}

/* Compares a run of the branch with Alice's bits, which start at bit `from` of `hers`. */
static parity_count compare(const spine_branch *branch, ladder_rung run, const uint64_t *hers,
                            size_t from, size_t plane_bits)
{
    size_t count = 0, wrong = 0;
    for (size_t done = 0; done < run.bits; done += 64) {
        const unsigned width = run.bits - done < 64 ? (unsigned)(run.bits - done) : 64;
        const size_t w = (run.first + done) / 64;
        const uint64_t clean =
            UINT64_MAX >> (64 - width) & ~(branch->wrong != NULL ? branch->wrong[w] : 0);
        count += (size_t)__builtin_popcountll(clean);
        wrong += (size_t)__builtin_popcountll(clean &
                                              (branch->own[w] ^ bits_at(hers, from + done, width)));
    }
    return (parity_count){(double)plane_bits / (double)branch->bits, (double)count, (double)wrong};
}

/* The rungs below the decoded branch follow from it. */
static void observe(evidence *all, const frame_view *view, const tree_plan *plan, size_t spine_bits)
{
    spine_branch branch = {copy_of(view->own, view->count),
                           view->wrong != NULL ? copy_of(view->wrong, view->count) : NULL,
                           view->count};
    for (size_t depth = 0, read = 0;; depth++) {
        if (branch.bits == spine_bits) {
            all->seen[all->count++] =
                compare(&branch, (ladder_rung){0, branch.bits}, plan->word, 0, view->count);
            break;
        }
        if (depth < plan->ladder.rungs && !plan->ladder_pending) {
            const ladder_rung rung = ladder_rung_of(plan->ladder, branch.bits);
            all->seen[all->count++] = compare(&branch, rung, plan->rungs.words, read, view->count);
            read += rung.bits;
        }
        if (!transform_can_split(branch.bits))
            break;
        go_left(&branch);
    }
    secret_free(branch.own);
    secret_free(branch.wrong);
}

/* Only for the lowest plane, where all symbols are clean. Its checks differ little in degree. */
static parity_count compare_syndrome(const frame_view *view, const plane_plan *root)
{
    binary_code code = plane_plan_code(root, 0);
    const size_t checks = binary_code_checks(&code), padded = (size_t)code.columns * code.lift;
    uint64_t *own = secret_alloc(words_for_bits(padded), sizeof *own);
    memcpy(own, view->own, words_for_bits(view->count) * sizeof *own);
    uint64_t *differing = copy_of(root->sets[0].syndrome, checks);
    binary_code_add_syndrome(&code, own, differing);
    const parity_count seen = {(double)code.row_start[code.rows] / code.rows * (double)view->count /
                                   (double)padded,
                               (double)checks, (double)transform_ones(differing, checks)};
    secret_free(differing);
    secret_free(own);
    binary_code_free(&code);
    return seen;
}

bool rate_estimate_has_syndrome(const frame_view *view, const tree_plan *plan)
{
    const plane_plan *code = &plan->leaves[0].code;
    return view->level == 0 && plan->leaf_count == 1 && code->set_count > 0 && !code->raw &&
           code->sets[0].syndrome != NULL;
}

static double log_posterior(const rate_prior *prior, const evidence *all, double log_rate)
{
    double sum = 0;
    if (prior->expected > 0) {
        const double off = (log_rate - log(prior->expected)) / prior->deviation;
        sum = log(surprise_chance / 10 + exp(-off * off / 2) / (prior->deviation * sqrt(2 * M_PI)));
    }
    const double log_bias = log1p(-2 * exp(log_rate));
    for (const parity_count *seen = all->seen; seen < all->seen + all->count; seen++) {
        const double odd = -expm1(seen->degree * log_bias) / 2;
        sum += seen->wrong * log(odd) + (seen->count - seen->wrong) * log(1 - odd);
    }
    return sum;
}

/* The posterior of the rate's logarithm, summed up over even steps from `low`. */
typedef struct {
    double low, step;
    double below[GRID_POINTS + 1];
} distribution;

static distribution integrate(const rate_prior *prior, const evidence *all, double low, double high)
{
    distribution sums = {.low = low, .step = (high - low) / (double)GRID_POINTS};
    double scores[GRID_POINTS], best = -INFINITY;
    for (int i = 0; i < GRID_POINTS; i++) {
        scores[i] = log_posterior(prior, all, low + (i + 0.5) * sums.step);
        best = fmax(best, scores[i]);
    }
    for (int i = 0; i < GRID_POINTS; i++)
        sums.below[i + 1] = sums.below[i] + exp(scores[i] - best);
    return sums;
}

static double quantile(const distribution *sums, double share)
{
    const double wanted = share * sums->below[GRID_POINTS];
    int i = 0;
    while (i < GRID_POINTS - 1 && sums->below[i + 1] < wanted)
        i++;
    return sums->low +
           sums->step * (i + (wanted - sums->below[i]) / (sums->below[i + 1] - sums->below[i]));
}

rate_estimate rate_estimate_from(const rate_prior *prior, const frame_view *view,
                                 const tree_plan *plan, size_t spine_bits)
{
    evidence all = {.count = 0};
    if (prior->sampled.count > 0)
        all.seen[all.count++] = prior->sampled;
    if (spine_bits > 0 || plan->ladder.rungs > 0)
        observe(&all, view, plan, spine_bits);
    if (rate_estimate_has_syndrome(view, plan))
        all.seen[all.count++] = compare_syndrome(view, &plan->leaves[0].code);

    const double lowest = log(fmin(prior->least, 0.25)), highest = log(0.5);
    distribution sums = integrate(prior, &all, lowest, highest);
    for (int zoom = 0; zoom < MOST_ZOOMS; zoom++) {
        const double low = fmax(quantile(&sums, tail) - sums.step, lowest);
        const double high = fmin(quantile(&sums, 1 - tail) + sums.step, highest);
        if (high - low > sums.step * (double)GRID_POINTS / 3)
            break;
        sums = integrate(prior, &all, low, high);
    }
    const double low = quantile(&sums, one_below);
    return (rate_estimate){.rate = exp(quantile(&sums, 0.5)),
                           .low = exp(low),
                           .cautious = exp(quantile(&sums, well_below)),
                           .sure = exp(quantile(&sums, three_below)),
                           .deviation = (quantile(&sums, 1 - one_below) - low) / 2};
}
