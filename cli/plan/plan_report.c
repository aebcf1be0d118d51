#include "cli/plan/plan_report.h"

#include <inttypes.h>
#include <math.h>

#include "cli/output/output.h"
#include "common/log.h"
#include "lib/base/memory.h"

typedef struct {
    const plan_link *link;
    const plan_input *input;
    uint64_t pulses, smallest_block;
    plan_result result;
} report;

typedef struct {
    const char *name, *meaning;
    double bits;
} loss;

enum {
    LOSSES = 7
};

static void list_losses(const key_forecast *sum, loss losses[LOSSES])
{
    losses[0] = (loss){"sample", "symbols disclosed and dropped", sum->sample_bits};
    losses[1] =
        (loss){"eavesdropper", "what the model grants her at any length", sum->privacy_bits};
    losses[2] = (loss){"statistics", "what it grants her as blocks are finite", sum->finite_bits};
    losses[3] = (loss){"reconciliation", "syndromes and replies", sum->leak_bits};
    losses[4] = (loss){"verification", "tags that show the keys equal", sum->tag_bits};
    losses[5] = (loss){"hashing", "the margin for eps_sec", sum->margin_bits};
    losses[6] = (loss){"authentication", "returned to the pool", sum->auth_bits};
}

/* The decoy figures of the run's first block. */
static entropy_bound first_bound(const report *self)
{
    const plan_input *input = self->input;
    const uint64_t symbols =
        self->result.blocks == 1
            ? self->result.symbols
            : (uint64_t)(input->symbols_a_unit * (double)self->link->block_symbols);
    const block_evidence evidence = forecast_scale(&input->like, symbols);
    return bound_of_block(&self->link->blocks.settings.model, &evidence);
}

static void print_json(const report *self)
{
    const plan_result *result = &self->result;
    loss losses[LOSSES];
    list_losses(&result->sum, losses);
    json_t *lost = json_object();
    for (size_t i = 0; i < LOSSES; i++)
        json_object_set_new(lost, losses[i].name, json_integer(llround(losses[i].bits)));
    json_t *all = json_pack(
        "{sI so sI sf sI sI sI so sI}", "key_bits", (json_int_t)result->sum.key_bits,
        "smallest_block",
        self->smallest_block > 0 ? json_integer((json_int_t)self->smallest_block) : json_null(),
        "symbols", (json_int_t)result->symbols, "qber", self->input->error_rate, "blocks",
        (json_int_t)result->blocks, "block_symbols", (json_int_t)self->link->block_symbols,
        "raw_bits", (json_int_t)llround(result->sum.raw_bits), "lost_bits", lost, "lacking_bits",
        (json_int_t)llround(result->lacking_bits));
    if (self->pulses > 0) {
        json_object_set_new(all, "events", json_integer((json_int_t)self->input->units));
        json_object_set_new(all, "key_bits_per_pulse",
                            json_real(result->sum.key_bits / (double)self->pulses));
    }
    if (self->link->blocks.settings.model.kind == SECURITY_DECOY) {
        const entropy_bound bound = first_bound(self);
        json_object_set_new(all, "first_block",
                            json_pack("{sI sI sf}", "s_0", (json_int_t)bound.vacuum_bits, "s_1",
                                      (json_int_t)bound.single_bits, "phase_error_rate",
                                      bound.phase_error_rate));
    }
    output_json_line(all);
}

static void print_row(const report *self, char sign, const loss *row)
{
    printf("%c %-15s %14.0f %9.4f  %s\n", sign, row->name, row->bits,
           row->bits / fmax((double)self->result.symbols, 1), row->meaning);
}

static void print_table(const report *self)
{
    const plan_result *result = &self->result;
    if (self->pulses > 0)
        printf("%" PRIu64 " pulses give %" PRIu64 " clicks, and after sifting\n", self->pulses,
               self->input->units);
    printf("%" PRIu64 " symbols with %.3g%% errors, in %" PRIu64 " block%s\n", result->symbols,
           100 * self->input->error_rate, result->blocks, result->blocks == 1 ? "" : "s");
    if (self->link->blocks.settings.model.kind == SECURITY_DECOY) {
        const entropy_bound bound = first_bound(self);
        printf("The first has s_0 = %.0f, s_1 = %.0f and a phase error rate of %.3g%%\n",
               bound.vacuum_bits, bound.single_bits, 100 * bound.phase_error_rate);
    }
    printf("\n%32s %9s\n", "bits", "a symbol");
    print_row(self, ' ', &(loss){"raw", "before any of this", result->sum.raw_bits});
    loss losses[LOSSES];
    list_losses(&result->sum, losses);
    for (size_t i = 0; i < LOSSES; i++)
        print_row(self, '-', &losses[i]);
    if (result->lacking_bits > 0)
        print_row(self, '+',
                  &(loss){"lacking", "in blocks that give no key", result->lacking_bits});
    print_row(self, '=', &(loss){"key", "on average", floor(result->sum.key_bits)});
    putchar('\n');
    if (self->pulses > 0)
        printf("That is %.3g key bits a pulse.\n", result->sum.key_bits / (double)self->pulses);
    if (self->smallest_block > 0)
        printf("The smallest block that gives key has %" PRIu64 " %s.\n", self->smallest_block,
               self->input->from_events ? "clicks" : "symbols");
}

static void explain_no_key(const report *self)
{
    const plan_input *input = self->input;
    const bool too_few = input->units < self->smallest_block;
    const bool too_small = !input->stays_whole && self->link->block_symbols < self->smallest_block;
    if (self->smallest_block == 0)
        log_line(
            LOG_ERR, "no key: at these error rates and counts, no block of up to 10^8 gives any%s",
            self->link->blocks.settings.code != NULL ? " with this code; try --code auto" : "");
    else
        log_line(LOG_ERR,
                 "no key: the blocks are too short, for key needs %" PRIu64 " %s; raise %s%s%s",
                 self->smallest_block, input->from_events ? "clicks" : "symbols",
                 too_small && !too_few ? ""
                 : input->from_events  ? "--pulses"
                                       : "--symbols",
                 too_small && too_few ? " and " : "", too_small ? "--block-symbols" : "");
}

bool plan_report(const plan_link *link, const plan_input *input, uint64_t pulses, bool json)
{
    const report self = {link, input, pulses, plan_smallest_block(link, input),
                         plan_run(link, input)};
    if (json)
        print_json(&self);
    else
        print_table(&self);
    fflush(stdout);
    if (self.result.sum.key_bits < 1)
        explain_no_key(&self);
    return self.result.sum.key_bits >= 1;
}
