#include "cli/code/code_lifts.h"

#include <math.h>

#include "cli/output/output.h"

/* A lift that meets the condition is preferred if its length is this close to the target. */
static const double TOLERANCE = 0.1;
/* Over factors of lower degree, a column set is singular by chance too often. */
static const double LEAST_FACTOR_BITS = 16;

static bool is_odd_prime(uint32_t number)
{
    for (uint32_t divisor = 2; divisor * divisor <= number; divisor++)
        if (number % divisor == 0)
            return false;
    return number > 2;
}

static void add_lift(code_lifts *found, uint32_t lift)
{
    size_t place = found->count++;
    for (; place > 0 && found->lifts[place - 1] > lift; place--)
        found->lifts[place] = found->lifts[place - 1];
    found->lifts[place] = lift;
}

static int merit(uint32_t field, uint32_t lift, double target)
{
    if (fabs(lift - target) > TOLERANCE * target)
        return 0;
    return qc_lift_irreducible(field, lift)
               ? 2
               : qc_lift_least_degree(field, lift) * log2(field) >= LEAST_FACTOR_BITS;
}

bool code_lifts_suggest(code_lifts *found, qc_request request, uint64_t length, error_msg *err)
{
    if (!qc_request_check_shape(&request, err))
        return false;
    const double target = (double)length / request.columns;
    const uint32_t centre = request.lift = (uint32_t)lround(target);
    if (!qc_request_check(&request, err))
        return false;
    /* 1 + x + ... + x^(lift - 1) always splits over a field whose order is a square. */
    bool irreducible_wanted = gf_get(request.field)->bits % 2 == 1;
    *found = (code_lifts){0};
    for (uint32_t step = 0; step < 2 * QC_MAX_LIFT; step++) {
        const bool room = found->count < CODE_LIFTS_MAX - 1;
        request.lift = step % 2 == 0 ? centre - step / 2 : centre + step / 2 + 1;
        if (!room && !irreducible_wanted)
            break;
        if (request.lift > QC_MAX_LIFT || !is_odd_prime(request.lift) ||
            !qc_request_check(&request, err))
            continue;
        const bool irreducible = qc_lift_irreducible(request.field, request.lift);
        if (!room && !irreducible)
            continue;
        add_lift(found, request.lift);
        irreducible_wanted = irreducible_wanted && !irreducible;
        if (found->best == 0 ||
            merit(request.field, request.lift, target) > merit(request.field, found->best, target))
            found->best = request.lift;
    }
    return found->count > 0 || FAIL(err, "no prime lift fits the limits; give one with --lift");
}

static void print_json(const code_lifts *found, const qc_request *request)
{
    json_t *lifts = json_array();
    for (const uint32_t *lift = found->lifts; lift < found->lifts + found->count; lift++)
        json_array_append_new(lifts, json_pack("{si si sb}", "lift", (int)*lift, "length",
                                               (int)(*lift * request->columns), "irreducible",
                                               qc_lift_irreducible(request->field, *lift)));
    output_json_line(json_pack("{so si}", "lifts", lifts, "recommended", (int)found->best));
}

void code_lifts_print(const code_lifts *found, const qc_request *request, bool json)
{
    if (json) {
        print_json(found, request);
        return;
    }
    printf("%6s %8s  %s\n", "lift", "length", "irreducible");
    for (const uint32_t *lift = found->lifts; lift < found->lifts + found->count; lift++)
        printf("%6u %8u  %s%s\n", *lift, *lift * request->columns,
               qc_lift_irreducible(request->field, *lift) ? "yes" : "no",
               *lift == found->best ? "  (recommended)" : "");
    printf("\nThe paper asks that 1 + x + ... + x^(lift-1) be irreducible over GF(%u)%s.\n"
           "The gcd test certifies other lifts as well.\n",
           request->field, gf_get(request->field)->bits % 2 == 0 ? ", which it never is" : "");
}
