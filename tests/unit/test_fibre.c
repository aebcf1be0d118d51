#include <math.h>

#include "lib/simulation/fibre.h"
#include "tests/unit/unit.h"

enum {
    PULSES = 400000
};

/* Bright and noisy, so that every kind of click is common. */
static fibre_model rough_fibre(size_t levels)
{
    return (fibre_model){.kilometres = 10,
                         .db_per_km = 0.3,
                         .efficiency = 0.8,
                         .dark_counts = 0.02,
                         .misalignment = 0.07,
                         .key_basis = 0.7,
                         .levels = levels,
                         .intensity = {1.5, 0.4, 0},
                         .probability = {0.6, levels == 2 ? 0.4 : 0.3, 0.1}};
}

static unsigned draw_photons(prng *dice, double mean)
{
    unsigned photons = 0;
    double product = prng_unit(dice);
    for (; product > exp(-mean); photons++)
        product *= prng_unit(dice);
    return photons;
}

/* Follows each photon, and shares no formula with the model. */
static void send_pulse(const fibre_model *model, prng *dice, fibre_counts *counts)
{
    size_t level = 0;
    double pick = prng_unit(dice);
    while (level + 1 < model->levels && pick >= model->probability[level])
        pick -= model->probability[level++];
    const unsigned photons = model->levels > 0 ? draw_photons(dice, model->intensity[level]) : 1;
    const bool basis = prng_unit(dice) >= model->key_basis;
    const bool same = basis == (prng_unit(dice) >= model->key_basis);
    bool fired[2] = {prng_unit(dice) < model->dark_counts, prng_unit(dice) < model->dark_counts};
    for (unsigned i = 0; i < photons; i++)
        if (prng_unit(dice) < 0.501187 && prng_unit(dice) < model->efficiency) /* 3 dB */
            fired[prng_unit(dice) < (same ? model->misalignment : 0.5)] = true;
    counts->pulses++;
    counts->clicks += fired[0] || fired[1];
    counts->double_clicks += fired[0] && fired[1];
    if (!same || !(fired[0] || fired[1]))
        return;
    const bool error = fired[1] && (!fired[0] || prng_unit(dice) < 0.5);
    counts->detections[basis][level]++;
    counts->errors[basis][level] += error;
    counts->vacuum[basis] += photons == 0;
    counts->single[basis] += photons == 1;
    counts->single_errors[basis] += photons == 1 && error;
}

static void assert_near(double counted, double mean)
{
    ck_assert_msg(fabs(counted - mean) <= 4.5 * sqrt(mean), "%.0f, not %.1f", counted, mean);
}

static void assert_as_expected(const fibre_counts *counted, const fibre_model *model)
{
    const fibre_counts mean = fibre_expect(model, counted->pulses);
    assert_near(counted->clicks, mean.clicks);
    assert_near(counted->double_clicks, mean.double_clicks);
    for (size_t basis = 0; basis < BASES; basis++) {
        assert_near(counted->vacuum[basis], mean.vacuum[basis]);
        assert_near(counted->single[basis], mean.single[basis]);
        assert_near(counted->single_errors[basis], mean.single_errors[basis]);
        for (size_t level = 0; level < EVENT_LEVELS_MAX; level++) {
            assert_near(counted->detections[basis][level], mean.detections[basis][level]);
            assert_near(counted->errors[basis][level], mean.errors[basis][level]);
        }
    }
}

static const size_t level_counts[] = {0, 2, 3};

START_TEST(the_closed_form_matches_single_photons_followed)
{
    const fibre_model model = rough_fibre(level_counts[_i]);
    prng dice = prng_seeded(1, 0);
    fibre_counts counted = {0};
    for (size_t i = 0; i < PULSES; i++)
        send_pulse(&model, &dice, &counted);
    assert_as_expected(&counted, &model);
}
END_TEST

START_TEST(events_match_the_closed_form_and_their_own_truth)
{
    const fibre_model model = rough_fibre(level_counts[_i]);
    fibre source = fibre_start(&model, PULSES, 2);
    fibre_counts seen = {0};
    double sent_at[EVENT_LEVELS_MAX] = {0}, in_test_basis = 0, ones = 0;
    fibre_click click;
    bool more = fibre_next_click(&source, &click);
    for (uint64_t pulse = 0; pulse < PULSES; pulse++) {
        uint16_t code = click.alice;
        if (more && click.pulse == pulse) {
            const bool same = event_basis(code) == event_basis(click.bob);
            seen.double_clicks += event_mark(click.bob) == MARK_DOUBLE_CLICK;
            seen.detections[event_basis(code)][event_mark(code)] += same;
            seen.errors[event_basis(code)][event_mark(code)] +=
                same && event_symbol(code) != event_symbol(click.bob);
            more = fibre_next_click(&source, &click);
        } else {
            fibre_fill_unseen(&source, &code, 1);
        }
        sent_at[event_mark(code)]++;
        in_test_basis += event_basis(code);
        ones += event_symbol(code);
    }
    ck_assert(!more);
    assert_as_expected(&source.truth, &model);
    ck_assert_double_eq(seen.double_clicks, source.truth.double_clicks);
    for (size_t basis = 0; basis < BASES; basis++) {
        for (size_t level = 0; level < EVENT_LEVELS_MAX; level++) {
            ck_assert_double_eq(seen.detections[basis][level],
                                source.truth.detections[basis][level]);
            ck_assert_double_eq(seen.errors[basis][level], source.truth.errors[basis][level]);
        }
    }
    for (size_t level = 0; level < model.levels; level++)
        assert_near(sent_at[level], (double)PULSES * model.probability[level]);
    assert_near(in_test_basis, (double)PULSES * 0.3);
    assert_near(ones, (double)PULSES * 0.5);
}
END_TEST

START_TEST(a_long_fibre_costs_only_its_clicks)
{
    fibre_model model = fibre_usual();
    model.kilometres = 300;
    model.dark_counts = 1e-8;
    fibre source = fibre_start(&model, UINT64_C(1) << 38, 3);
    for (fibre_click click; fibre_next_click(&source, &click);)
        continue;
    assert_near(source.truth.clicks, 0x1p38 * (0.2e-6 + 2e-8));
    assert_as_expected(&source.truth, &model);
}
END_TEST

START_TEST(no_loss_and_no_light_are_exact)
{
    fibre_model model = {.efficiency = 1, .key_basis = 0.5, .probability = {1}};
    for (model.levels = 0; model.levels <= 1; model.levels++) {
        fibre source = fibre_start(&model, 1000, 4);
        for (fibre_click click; fibre_next_click(&source, &click);)
            continue;
        ck_assert_double_eq(source.truth.clicks, model.levels == 0 ? 1000 : 0);
        ck_assert_double_eq(source.truth.errors[BASIS_KEY][0], 0);
    }
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, the_closed_form_matches_single_photons_followed, 0, 3);
    tcase_add_loop_test(tests, events_match_the_closed_form_and_their_own_truth, 0, 3);
    tcase_add_test(tests, a_long_fibre_costs_only_its_clicks);
    tcase_add_test(tests, no_loss_and_no_light_are_exact);
}
