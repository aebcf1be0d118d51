/* What Bob asks for when a frame can go no further. Only he needs to know these rules. */
#include <math.h>

#include "lib/base/error.h"
#include "lib/base/memory.h"
#include "lib/schemes/tree/bob_design.h"
#include "lib/schemes/tree/bob_solver.h"

/* From designs to the request for one plane. */

/* In bits of the plane. `whole_until` and `until` are 0 or the ends of branches of the spine. */
typedef struct {
    size_t from;        /* all before is decoded */
    size_t whole_until; /* what lies before is to be disclosed whole */
    size_t until;       /* what lies beyond can wait */
    unsigned stalls;    /* of the leaf at `from` */
    binary_aim aim;     /* for its extra checks */
} request_scope;

static const double step_growth = 1.6;
/* Extra checks are no substitute for a base code that is smaller by this factor and these bits. */
static const double outgrown_factor = 1.5, outgrown_bits = 200;
/* Dense rows are replaced at this risk, and doubled if that divides the risk by this. */
static const double hopeless_risk = 0.5, worthwhile_gain = 4;

typedef struct {
    tree_plan *plan;
    const design_prices *prices;
    const request_scope *scope;
    size_t index; /* of the leaf that the walk has come to */
} walk;

static tree_leaf *leaf_at(const walk *self)
{
    return &self->plan->leaves[self->index];
}

/* What can always be done, when a limit forbids anything else. */
static void ask_whole(walk *self)
{
    if (leaf_at(self)->dense_rows > 0)
        tree_plan_clear(self->plan, self->index);
    tree_plan_ask_set(self->plan, self->index++, 0, (check_set){.kind = SET_RAW});
}

static void ask_for(walk *self, const leaf_design *design)
{
    const check_set base = {.kind = SET_BASE, .rows = design->rows, .shape = design->member};
    if (design->kind == LEAF_DENSE ? tree_plan_ask_dense(self->plan, self->index, design->rows)
        : design->kind == LEAF_CODED
            ? tree_plan_ask_set(self->plan, self->index, design->lift, base)
            : false)
        self->index++;
    else
        ask_whole(self);
}

static void ask_for_tree(walk *self, const density *beliefs)
{
    tree_design design = design_tree(self->prices, beliefs, leaf_at(self)->code.bits);
    if (self->plan->leaf_count + design.count > TREE_MAX_LEAVES) {
        ask_whole(self);
        design.count = 0;
    }
    for (size_t i = 0; i < design.count; i++) {
        while (leaf_at(self)->code.bits != design.leaves[i].bits)
            REQUIRE(tree_plan_split(self->plan, self->index));
        ask_for(self, &design.leaves[i]);
    }
    tree_design_free(&design);
}

static void ask_extra(walk *self, double checks, binary_aim aim)
{
    const plane_plan *code = &leaf_at(self)->code;
    const check_set extra = {
        .kind = SET_EXTRA,
        .rows = (uint32_t)fmax(round((checks - (double)code->checks) / code->lift), 1),
        .shape = plane_plan_extra_degree(code, checks, aim),
        .aim = aim};
    if (checks < (double)code->bits && tree_plan_ask_set(self->plan, self->index, 0, extra))
        self->index++;
    else
        ask_whole(self);
}

/* This and mend_dense return false if the leaf had better be designed afresh. */
static bool mend_code(walk *self, const density *beliefs, unsigned stalls)
{
    const plane_plan *code = &leaf_at(self)->code;
    const leaf_design wanted = design_code(self->prices, beliefs, code->bits,
                                           family_effort(code->family, code->sets[0].shape));
    const double have = (double)code->checks, step = fmax(wanted.step, code->lift);
    if (wanted.checks > outgrown_factor * have + outgrown_bits)
        return false;
    if (stalls > 0)
        ask_extra(self,
                  fmax(have + fmin(step * pow(step_growth, stalls - 1), have / 2), wanted.checks),
                  self->scope->aim);
    else if (design_worth_topping_up(self->prices, &wanted, have))
        ask_extra(self, wanted.checks, AIM_HEAVY);
    else
        self->index++;
    return true;
}

static bool mend_dense(walk *self, const density *beliefs, unsigned stalls)
{
    const size_t bits = leaf_at(self)->code.bits;
    const uint32_t rows = leaf_at(self)->dense_rows;
    const double risk = design_dense_risk(self->prices, beliefs, bits, rows);
    if (risk > hopeless_risk)
        return false;
    const uint32_t more = 2 * rows < DENSE_MAX_ROWS ? rows : DENSE_MAX_ROWS - rows;
    if (stalls == 0 ||
        (design_dense_risk(self->prices, beliefs, bits, rows + more) < risk / worthwhile_gain &&
         tree_plan_ask_dense(self->plan, self->index, more))) {
        self->index++;
        return true;
    }
    /* An error hides among beliefs that are too many to solve for, so only a code can find it. */
    const leaf_design code = design_code(self->prices, beliefs, bits, EFFORT_BALANCED);
    tree_plan_clear(self->plan, self->index);
    ask_for(self, &code);
    return true;
}

static bool mend(walk *self, const density *beliefs)
{
    const tree_leaf *leaf = leaf_at(self);
    const unsigned stalls = leaf->first == self->scope->from ? self->scope->stalls : 0;
    if (leaf->code.raw) {
        self->index++;
        return true;
    }
    return leaf->dense_rows > 0 ? mend_dense(self, beliefs, stalls)
                                : mend_code(self, beliefs, stalls);
}

/* Returns false if the leaf at hand has been split instead, since the scope ends inside it. */
static bool supply(walk *self, const density *beliefs)
{
    const request_scope *scope = self->scope;
    const size_t first = leaf_at(self)->first, end = first + leaf_at(self)->code.bits;
    if (end <= scope->whole_until) {
        ask_whole(self);
        return true;
    }
    if (!tree_leaf_is_bare(leaf_at(self)) && mend(self, beliefs))
        return true;
    tree_plan_clear(self->plan, self->index);
    if ((first < scope->whole_until || end > scope->until) &&
        tree_plan_split(self->plan, self->index))
        return false;
    ask_for_tree(self, beliefs);
    return true;
}

static void visit(walk *self, size_t first, size_t bits, const density *beliefs)
{
    if (first + bits <= self->scope->from || first >= self->scope->until) {
        while (self->index < self->plan->leaf_count && leaf_at(self)->first < first + bits)
            self->index++;
        return;
    }
    if (leaf_at(self)->code.bits == bits && supply(self, beliefs))
        return;
    const size_t left = transform_left_bits(bits);
    density child = density_combine(self->prices->tables, AT_CHECK, beliefs, beliefs);
    visit(self, first, left, &child);
    child = density_combine(self->prices->tables, AT_BIT, beliefs, beliefs);
    visit(self, first + left, bits - left, &child);
}

/* Designs the leaves that are bare, and adds to or replaces the checks that fall short. */
static void request_leaves(tree_plan *plan, const design_prices *prices, const density *root,
                           const request_scope *scope)
{
    walk self = {.plan = plan, .prices = prices, .scope = scope};
    visit(&self, 0, plan->bits, root);
}

/* For a bare plane: asks for one code over all of it, if no tree would be better. */
static bool request_single_code(tree_plan *plan, const design_prices *prices, const density *root)
{
    tree_design design = design_tree(prices, root, plan->bits);
    const bool single = design.count == 1 && design.leaves[0].kind == LEAF_CODED;
    if (single)
        ask_for(&(walk){.plan = plan, .prices = prices}, design.leaves);
    tree_design_free(&design);
    return single;
}

/*
 * The error rate is found in steps, none of which wastes much: a ladder, then a branch of the spine
 * that is all but pure noise, then the noisy leaves, whose entropy hardly depends on the rate. Once
 * another round trip would cost more than it saves, all else is asked for at once.
 */

enum {
    /* From this round on everything is disclosed: no key comes of that, but no frame fails. */
    LAST_ROUND = RECONCILE_MAX_ROUNDS - TREE_MAX_PAUSES - 6,
    /* After so many rounds, the price of another starts to rise. */
    USUAL_ROUNDS = 30,
    STALLS_BEFORE_LADDER = 2,
    STALLS_BEFORE_DOUBT = 3,
    /* A closer look at a frame that seems hopeless is wasted if it is not, so it must be cheap. */
    WIDE_LADDER_RUNGS = 2,
    BITS_PER_WIDE_LADDER_BIT = 128,
    NARROWEST_WIDE_LADDER = 512, /* for each plane */
    SHORTEST_WITH_WIDE_LADDER = 1 << 14
};

/* Shares of log2 q: an entropy that leaves nothing, and one that is worth a closer look. */
static const double hopeless_share = 0.95, suspicious_share = 0.85;
/* A parity is noise once the logarithm of its bias is below this: its entropy is then 0.955. */
static const double noise_from = -1.4;
/* The share of the entropy that is wasted for each unit of doubt about the rate. */
static const double waste_per_deviation = 0.5;
/* With an estimate as sharp as this, two levels of the spine are taken in one round, not one. */
static const double sharp_deviation = 0.05;
/*
 * A single code saves more than it loses by missing the rate, if the doubt is below this share of
 * the entropy, or so many times its root.
 */
static const double vague_deviation = 0.11, vague_roots = 15;
/* The share of unsatisfied checks below which the heavy columns are taken to be right. */
static const double nearly_through = 0.15;
static const double first_doubt = 0.02, doubt_growth = 3;
/* The relative error of an entropy whose peaks were measured on one error. */
static const double peak_deviation = 0.3;

/* The frame's entropy as a share of log2 q, if the plane at hand had this rate. */
static double entropy_share(const tree_solver *solver, double rate)
{
    plane_channel channel = plane_channel_copy(&solver->channel);
    if (solver->view.level == 0)
        plane_channel_rescale(&channel, plane_channel_outlook(&channel, 0).errors * rate /
                                            solver->plane.estimate.rate);
    const double share = plane_channel_entropy(&channel) / log2(solver->block->link->alphabet);
    plane_channel_free(&channel);
    return share;
}

/* The largest branch of the spine that is probably noise, if any. */
static size_t noisy_spine(const tree_plan *plan, double rate)
{
    const double log_bias = log1p(-2 * rate) * (double)plan->bits;
    for (size_t bits = plan->bits;; bits = transform_left_bits(bits)) {
        if (log_bias / (double)bits < noise_from)
            return bits;
        if (!transform_can_split(bits))
            return 0;
    }
}

static size_t spine_above(const tree_plan *plan, size_t bits)
{
    size_t above = plan->bits;
    while (transform_can_split(above) && transform_left_bits(above) > bits)
        above = transform_left_bits(above);
    return above;
}

/* The errors that the frame happens to hold say more than its rate: their scatter is left out. */
static double uncertainty_of(const tree_solver *solver)
{
    const rate_estimate *estimate = &solver->plane.estimate;
    const double scatter = 1 / (estimate->rate * (double)solver->view.count);
    return sqrt(fmax(estimate->deviation * estimate->deviation - scatter, 0));
}

static double uncertainty_ahead(const tree_solver *solver)
{
    /* Once the decoded planes tell the floor from the peaks, both have been counted. */
    if (solver->view.level > 0 && solver->channel.floor_measured)
        return 0;
    const channel_prior *prior = &solver->forecast->prior;
    return hypot(solver->view.level == 0 ? uncertainty_of(solver) : 0,
                 prior->peaks.count > 0 ? peak_deviation / sqrt((double)prior->errors) : 0);
}

static request_scope choose_scope(const tree_solver *solver, const design_prices *prices,
                                  double entropy_bits)
{
    const tree_plan *plan = tree_solver_plan(solver);
    const plane_progress *plane = &solver->plane;
    const tree_leaf *leaf = &plan->leaves[plane->leaf];
    request_scope scope = {.from = leaf->first, .until = plan->bits, .stalls = plane->stalls};
    if (solver->decoder.beliefs != NULL &&
        (double)binary_decoder_all_unsatisfied(&solver->decoder) <
            nearly_through * (double)leaf->code.checks)
        scope.aim = AIM_EVEN;
    if (solver->frame->rounds >= LAST_ROUND) {
        scope.whole_until = plan->bits;
        return scope;
    }
    if (plan->ladder.rungs == 0 || rate_estimate_has_syndrome(&solver->view, plan) ||
        waste_per_deviation * uncertainty_of(solver) * entropy_bits <= prices->stall_price)
        return scope;

    const size_t noise = noisy_spine(plan, plane->estimate.low);
    const bool sharp = plane->estimate.deviation < sharp_deviation;
    scope.whole_until = noise > leaf->first ? noise : 0;
    if (!sharp && scope.whole_until > 0) {
        scope.until = scope.whole_until;
    } else if (plane->spine_bits > 0) {
        scope.until = spine_above(plan, noise > plane->spine_bits ? noise : plane->spine_bits);
        scope.until = sharp ? spine_above(plan, scope.until) : scope.until;
    }
    return scope;
}

/* Returns true if it has asked for a ladder, which is then worth waiting for. */
static bool question_the_prior(tree_solver *solver)
{
    plane_progress *plane = &solver->plane;
    tree_plan *plan = tree_solver_plan(solver);
    const bool dense = plan->leaves[plane->leaf].dense_rows > 0;
    if (plan->ladder.rungs == 0 &&
        plane->stalls >= (dense && plane->leaf == 0 ? 1 : STALLS_BEFORE_LADDER) &&
        plane->spine_bits == 0)
        return tree_plan_ask_ladder(plan, ladder_usual(plan->bits));
    if (solver->view.level > 0 && plane->stalls + plane->dense_failures / 2 >= STALLS_BEFORE_DOUBT)
        plane->doubt = fmin(fmax(plane->doubt * doubt_growth, first_doubt), 0.5);
    return false;
}

/* Uses a round trip that is due anyway to supply the planes whose turn is yet to come. */
static void ask_ahead(const tree_solver *solver, design_prices prices)
{
    const unsigned level = solver->view.level;
    const bool last_round = solver->frame->rounds >= LAST_ROUND;
    const unsigned last =
        solver->channel.floor_measured || last_round ? TREE_MAX_PLANES : level + 1;
    prices.uncertainty = uncertainty_ahead(solver);
    for (unsigned p = level + 1; p < solver->block->plane_count && p <= last; p++) {
        tree_plan *plan = &solver->frame->planes[p];
        plane_odds odds = plane_odds_new(&solver->channel, p);
        const density root = plane_odds_density(&odds, prices.tables);
        const design_prices own = design_prices_for_higher_plane(prices, &root);
        request_leaves(
            plan, &own, &root,
            &(request_scope){.until = plan->bits, .whole_until = last_round ? plan->bits : 0});
        plane_odds_free(&odds);
    }
}

/* As many equal planes would share the entropy as evenly. */
static double busy_planes(const tree_solver *solver)
{
    double sum = 0, squares = 0;
    for (unsigned p = 0; p < solver->block->plane_count; p++) {
        const double entropy = plane_channel_outlook(&solver->channel, p).entropy;
        sum += entropy;
        squares += entropy * entropy;
    }
    return solver->block->plane_count > 1 && squares > 0 ? sum * sum / squares : 1;
}

/*
 * Each code wastes about the root of its checks, so a lowest plane with little entropy is best left
 * in one piece. It has no spine then, and the weight of its syndrome tells the rate instead.
 */
static bool ask_for_single_code(const tree_solver *solver, design_prices prices,
                                const density *root)
{
    if (solver->view.level > 0 || solver->frame->rounds > 1)
        return false;
    tree_plan *plan = tree_solver_plan(solver);
    const double entropy_bits = density_entropy(prices.tables, root) * (double)plan->bits;
    /* At the full price of work a tree always wins, so the search can be spared. */
    if (entropy_bits > DESIGN_FULL_PRICE_BITS ||
        prices.uncertainty > fmax(vague_deviation, vague_roots / sqrt(entropy_bits)))
        return false;
    prices.uncertainty = 0;
    return request_single_code(plan, &prices, root);
}

static void ask_for_checks(tree_solver *solver, const density *root)
{
    const tree_block *block = solver->block;
    const double count = (double)solver->view.count;
    const double entropy_bits = count * fmax(plane_channel_entropy(&solver->channel),
                                             density_entropy(block->link->tables, root));
    const double busy = busy_planes(solver);
    design_prices prices = design_prices_for(block->link->tables, block->link->effort, busy,
                                             solver->view.count, entropy_bits);
    /* Planes with little entropy have many leaves that may stall, and cheap margins. */
    prices.stall_price *= sqrt(block->plane_count / busy);
    prices.stall_price *= fmax(pow((double)solver->frame->rounds / (double)USUAL_ROUNDS, 4), 1);
    tree_plan *plan = tree_solver_plan(solver);
    prices.uncertainty =
        fmin(plan->ladder.rungs > 0 ? uncertainty_of(solver) : uncertainty_ahead(solver), 1);

    if (!ask_for_single_code(solver, prices, root)) {
        const request_scope scope = choose_scope(solver, &prices, entropy_bits);
        const design_prices own =
            solver->view.level > 0 ? design_prices_for_higher_plane(prices, root) : prices;
        request_leaves(plan, &own, root, &scope);
        if (scope.until == plan->bits)
            ask_ahead(solver, prices);
    }

    /* A leaf that has got other checks, not just more, starts afresh. */
    const tree_leaf *leaf = &plan->leaves[solver->plane.leaf];
    if (leaf->dense_sent == 0 && leaf->code.set_count <= 1) {
        solver->plane.stalls = 0;
        solver->plane.tried_checks = 0;
    }
}

static bool ask_wide_ladder(tree_plan *plan, double planes)
{
    const double width = fmax((double)plan->bits / (double)BITS_PER_WIDE_LADDER_BIT,
                              (double)NARROWEST_WIDE_LADDER * planes);
    return plan->bits >= SHORTEST_WITH_WIDE_LADDER &&
           tree_plan_ask_ladder(
               plan, (ladder_shape){(uint32_t)fmin(width, LADDER_MAX_WIDTH), WIDE_LADDER_RUNGS});
}

bool tree_policy_hopeless(const tree_solver *solver)
{
    return entropy_share(solver, solver->plane.estimate.sure) > hopeless_share;
}

bool tree_policy_ask(tree_solver *solver)
{
    tree_plan *plan = tree_solver_plan(solver);
    if (solver->frame->rounds < LAST_ROUND && question_the_prior(solver)) {
        solver->plane.estimate_fresh = false;
        return true;
    }
    plane_odds odds = tree_solver_odds(solver);
    const density root = plane_odds_density(&odds, solver->block->link->tables);
    plane_odds_free(&odds);

    const rate_estimate *estimate = &solver->plane.estimate;
    if (entropy_share(solver, estimate->rate) > suspicious_share) {
        if (tree_policy_hopeless(solver))
            return false;
        if (solver->frame->rounds == 1 && ask_wide_ladder(plan, solver->block->plane_count)) {
            solver->plane.estimate_fresh = false;
            return true;
        }
    }
    ask_for_checks(solver, &root);
    return true;
}
