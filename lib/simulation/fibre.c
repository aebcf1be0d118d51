#include "lib/simulation/fibre.h"

#include <math.h>

enum {
    NO_PHOTON,
    ONE_PHOTON,
    MORE_PHOTONS
};

enum {
    RIGHT,
    WRONG,
    BOTH
};

/* One way in which a pulse can give a click. */
typedef struct {
    size_t level;
    unsigned photons, alice_basis, bob_basis, response;
} click_kind;

static const double INTENSITY_MAX = 10, PROBABILITY_SLACK = 1e-6;

fibre_model fibre_usual(void)
{
    return (fibre_model){.db_per_km = 0.2,
                         .efficiency = 0.2,
                         .dark_counts = 1e-6,
                         .misalignment = 0.01,
                         .key_basis = 0.5};
}

bool fibre_check(const fibre_model *model, error_msg *err)
{
    double total = 0;
    for (size_t level = 0; level < model->levels; level++) {
        if (!(model->intensity[level] >= 0 && model->intensity[level] <= INTENSITY_MAX))
            return FAIL(err, "an intensity must be from 0 to %g photons a pulse", INTENSITY_MAX);
        if (!(model->probability[level] > 0))
            return FAIL(err, "each intensity needs a probability above 0");
        total += model->probability[level];
    }
    return model->levels == 0 || fabs(total - 1) <= PROBABILITY_SLACK ||
           FAIL(err, "the probabilities of the intensities add up to %g, not to 1", total);
}

static click_kind kind_at(size_t index)
{
    click_kind kind = {.response = (unsigned)(index % FIBRE_RESPONSES)};
    index /= FIBRE_RESPONSES;
    kind.bob_basis = (unsigned)(index % BASES);
    index /= BASES;
    kind.alice_basis = (unsigned)(index % BASES);
    index /= BASES;
    kind.photons = (unsigned)(index % FIBRE_PHOTON_CLASSES);
    kind.level = index / FIBRE_PHOTON_CLASSES;
    return kind;
}

/* For two detectors that fire independently, with these chances. */
static double response_chance(unsigned response, double right, double wrong)
{
    return (response == WRONG ? 1 - right : right) * (response == RIGHT ? 1 - wrong : wrong);
}

/* A laser's light splits into independent Poisson beams. */
static double laser_fires(double mean_photons, double dark)
{
    return dark - (1 - dark) * expm1(-mean_photons);
}

static double level_chance(const fibre_model *model, size_t level)
{
    return model->levels == 0 ? level == 0 : level < model->levels ? model->probability[level] : 0;
}

/* The chance of the photons and the response, once the level and the bases are chosen. */
static double optical_chance(const fibre_model *model, click_kind kind)
{
    const double reach = model->efficiency * pow(10, -model->kilometres * model->db_per_km / 10);
    const double astray = kind.alice_basis == kind.bob_basis ? model->misalignment : 0.5;
    const double right = reach * (1 - astray), wrong = reach * astray, dark = model->dark_counts;
    const double after_none = response_chance(kind.response, dark, dark);
    const double after_one = right * response_chance(kind.response, 1, dark) +
                             wrong * response_chance(kind.response, dark, 1) +
                             (1 - reach) * after_none;
    if (model->levels == 0)
        return kind.photons == ONE_PHOTON ? after_one : 0;
    const double mean = model->intensity[kind.level];
    const double none = exp(-mean) * after_none, one = mean * exp(-mean) * after_one;
    const double any = response_chance(kind.response, laser_fires(mean * right, dark),
                                       laser_fires(mean * wrong, dark));
    return kind.photons == NO_PHOTON    ? none
           : kind.photons == ONE_PHOTON ? one
                                        : fmax(0, any - none - one);
}

static double kind_chance(const fibre_model *model, click_kind kind)
{
    const double basis[BASES] = {model->key_basis, 1 - model->key_basis};
    const double chosen =
        level_chance(model, kind.level) * basis[kind.alice_basis] * basis[kind.bob_basis];
    return chosen > 0 ? chosen * optical_chance(model, kind) : 0;
}

static void count_clicks(fibre_counts *counts, click_kind kind, double clicks, double errors)
{
    counts->clicks += clicks;
    counts->double_clicks += kind.response == BOTH ? clicks : 0;
    const unsigned basis = kind.alice_basis;
    if (basis != kind.bob_basis)
        return;
    counts->detections[basis][kind.level] += clicks;
    counts->errors[basis][kind.level] += errors;
    if (kind.photons == NO_PHOTON)
        counts->vacuum[basis] += clicks;
    if (kind.photons == ONE_PHOTON) {
        counts->single[basis] += clicks;
        counts->single_errors[basis] += errors;
    }
}

fibre_counts fibre_expect(const fibre_model *model, double pulses)
{
    static const double wrong_share[] = {[RIGHT] = 0, [WRONG] = 1, [BOTH] = 0.5};
    fibre_counts counts = {.pulses = pulses};
    for (size_t i = 0; i < FIBRE_CLICK_KINDS; i++) {
        const click_kind kind = kind_at(i);
        const double clicks = pulses * kind_chance(model, kind);
        count_clicks(&counts, kind, clicks, clicks * wrong_share[kind.response]);
    }
    return counts;
}

fibre fibre_start(const fibre_model *model, uint64_t pulses, uint64_t seed)
{
    fibre source = {.truth.pulses = (double)pulses,
                    .pulses = pulses,
                    .clicks = prng_seeded(seed, 0),
                    .unseen = prng_seeded(seed, 1),
                    .key_basis = model->key_basis};
    double seen = 0, unseen = 0, seen_at[EVENT_LEVELS_MAX] = {0};
    for (size_t i = 0; i < FIBRE_CLICK_KINDS; i++) {
        const double chance = kind_chance(model, kind_at(i));
        seen_at[kind_at(i).level] += chance;
        source.kinds_below[i] = seen += chance;
    }
    for (size_t level = 0; level < EVENT_LEVELS_MAX; level++)
        source.unseen_levels_below[level] = unseen +=
            fmax(0, level_chance(model, level) - seen_at[level]);
    if (seen > 0)
        source.inverse_log_miss = seen < 1 ? 1 / log1p(-seen) : 0;
    else
        source.next_pulse = pulses;
    return source;
}

/* An index, drawn by the running sums of its weights. */
static size_t draw_index(const double *below, size_t count, double unit)
{
    const double drawn = unit * below[count - 1];
    size_t first = 0;
    for (; count > 1; count -= count / 2)
        first += drawn >= below[first + count / 2 - 1] ? count / 2 : 0;
    return first;
}

bool fibre_next_click(fibre *source, fibre_click *click)
{
    const double missed = floor(log(1 - prng_unit(&source->clicks)) * source->inverse_log_miss);
    if (missed >= (double)(source->pulses - source->next_pulse)) {
        source->next_pulse = source->pulses;
        return false;
    }
    const click_kind kind =
        kind_at(draw_index(source->kinds_below, FIBRE_CLICK_KINDS, prng_unit(&source->clicks)));
    const unsigned coins = prng_below(&source->clicks, 4), sent = coins & 1;
    const unsigned error = kind.response == BOTH ? coins >> 1 : kind.response == WRONG;
    *click = (fibre_click){.pulse = source->next_pulse + (uint64_t)missed,
                           .alice = event_code(sent, kind.alice_basis, (unsigned)kind.level),
                           .bob = event_code(sent ^ error, kind.bob_basis,
                                             kind.response == BOTH ? MARK_DOUBLE_CLICK : 0)};
    source->next_pulse = click->pulse + 1;
    count_clicks(&source->truth, kind, 1, error);
    return true;
}

void fibre_fill_unseen(fibre *source, uint16_t *codes, size_t count)
{
    /* One draw serves a pulse: a bit, and 31 bits each for the basis and the level. */
    const double range = 0x1p31, *below = source->unseen_levels_below;
    const double total = below[EVENT_LEVELS_MAX - 1] > 0 ? below[EVENT_LEVELS_MAX - 1] : 1;
    const uint64_t test_from = (uint64_t)(source->key_basis * range);
    const uint64_t second_from = (uint64_t)(below[0] / total * range);
    const uint64_t third_from = (uint64_t)(below[1] / total * range);
    for (size_t i = 0; i < count; i++) {
        const uint64_t drawn = prng_next(&source->unseen), level = drawn >> 33;
        codes[i] = event_code(drawn & 1, (uint32_t)drawn >> 1 >= test_from,
                              (unsigned)(level >= second_from) + (level >= third_from));
    }
}
