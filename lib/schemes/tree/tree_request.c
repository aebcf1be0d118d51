#include "lib/schemes/tree/tree_request.h"

#include <math.h>

#include "lib/base/error.h"

static const double step_growth = 1.6;
/* Extra checks are no substitute for a base code that is smaller by this factor and these bits. */
static const double outgrown_factor = 1.5, outgrown_bits = 200;
/* Dense rows are replaced at this risk, and doubled if that divides the risk by this. */
static const double hopeless_risk = 0.5, worthwhile_gain = 4;

typedef struct {
    tree_plan *plan;
    const design_terms *terms;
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
    tree_plan_ask_part(self->plan, self->index++, 0, (plane_part){.kind = PART_RAW});
}

static void ask_for(walk *self, const leaf_design *design)
{
    const plane_part base = {.kind = PART_BASE, .rows = design->rows, .shape = design->member};
    if (design->kind == LEAF_DENSE ? tree_plan_ask_dense(self->plan, self->index, design->rows)
        : design->kind == LEAF_CODED
            ? tree_plan_ask_part(self->plan, self->index, design->lift, base)
            : false)
        self->index++;
    else
        ask_whole(self);
}

static void ask_for_tree(walk *self, const density *beliefs)
{
    tree_design design = design_tree(self->terms, beliefs, leaf_at(self)->code.bits);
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
    const plane_part extra = {
        .kind = PART_EXTRA,
        .rows = (uint32_t)fmax(round((checks - (double)code->checks) / code->lift), 1),
        .shape = plane_plan_extra_degree(code, checks, aim),
        .aim = aim};
    if (checks < (double)code->bits && tree_plan_ask_part(self->plan, self->index, 0, extra))
        self->index++;
    else
        ask_whole(self);
}

/* This and mend_dense return false if the leaf had better be designed afresh. */
static bool mend_code(walk *self, const density *beliefs, unsigned stalls)
{
    const plane_plan *code = &leaf_at(self)->code;
    const leaf_design wanted = design_code(self->terms, beliefs, code->bits,
                                           family_effort(code->family, code->parts[0].shape));
    const double have = (double)code->checks, step = fmax(wanted.step, code->lift);
    if (wanted.checks > outgrown_factor * have + outgrown_bits)
        return false;
    if (stalls > 0)
        ask_extra(self,
                  fmax(have + fmin(step * pow(step_growth, stalls - 1), have / 2), wanted.checks),
                  self->scope->aim);
    else if (design_worth_topping_up(self->terms, &wanted, have))
        ask_extra(self, wanted.checks, AIM_HEAVY);
    else
        self->index++;
    return true;
}

static bool mend_dense(walk *self, const density *beliefs, unsigned stalls)
{
    const size_t bits = leaf_at(self)->code.bits;
    const uint32_t rows = leaf_at(self)->dense_rows;
    const double risk = design_dense_risk(self->terms, beliefs, bits, rows);
    if (risk > hopeless_risk)
        return false;
    const uint32_t more = 2 * rows < DENSE_MAX_ROWS ? rows : DENSE_MAX_ROWS - rows;
    if (stalls == 0 ||
        (design_dense_risk(self->terms, beliefs, bits, rows + more) < risk / worthwhile_gain &&
         tree_plan_ask_dense(self->plan, self->index, more))) {
        self->index++;
        return true;
    }
    /* An error hides among beliefs that are too many to solve for, so only a code can find it. */
    const leaf_design code = design_code(self->terms, beliefs, bits, EFFORT_BALANCED);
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
    density child = density_combine(self->terms->tables, AT_CHECK, beliefs, beliefs);
    visit(self, first, left, &child);
    child = density_combine(self->terms->tables, AT_BIT, beliefs, beliefs);
    visit(self, first + left, bits - left, &child);
}

void tree_request(tree_plan *plan, const design_terms *terms, const density *root,
                  const request_scope *scope)
{
    walk self = {.plan = plan, .terms = terms, .scope = scope};
    visit(&self, 0, plan->bits, root);
}

bool tree_request_single_code(tree_plan *plan, const design_terms *terms, const density *root)
{
    tree_design design = design_tree(terms, root, plan->bits);
    const bool single = design.count == 1 && design.leaves[0].kind == LEAF_CODED;
    if (single)
        ask_for(&(walk){.plan = plan, .terms = terms}, design.leaves);
    tree_design_free(&design);
    return single;
}
