#include "cli/simulation/fibre_options.h"

#include <string.h>

const option_spec *fibre_options_table(fibre_options *options)
{
    *options = (fibre_options){.model = fibre_usual()};
    fibre_model *model = &options->model;
    bool *details = &options->has_details;
    /* clang-format off */
    const option_spec table[] = {
        {"distance", 0, "KM", "simulate BB84 over a fibre of this length",
         .real = &model->kilometres, .max = 1000, .given = &options->has_distance},
        {"pulses", 0, "N", "with --distance: how many pulses Alice sends",
         .count = &options->pulses, .min = 1, .max = 0x1p48, .given = &options->has_pulses},
        {"attenuation", 0, "DB", "the fibre's loss a kilometre (default 0.2)",
         .real = &model->db_per_km, .max = 100, .given = details},
        {"detector-efficiency", 0, "P", "the share of photons that Bob detects (default 0.2)",
         .real = &model->efficiency, .min = 1e-6, .max = 1, .given = details},
        {"dark-counts", 0, "P", "for each detector and pulse (default 1e-6)",
         .real = &model->dark_counts, .max = 0.5, .given = details},
        {"misalignment", 0, "P", "the share of photons at the wrong detector (default 0.01)",
         .real = &model->misalignment, .max = 0.5, .given = details},
        {"key-basis", 0, "P", "how often each side picks the key basis (default 0.5)",
         .real = &model->key_basis, .min = 1e-3, .max = 0.999, .given = details},
        {0}};
    /* clang-format on */
    _Static_assert(sizeof table <= sizeof options->table, "the table must fit");
    return memcpy(options->table, table, sizeof table);
}

bool fibre_options_check(const fibre_options *options, error_msg *err)
{
    if (!options->has_distance || !options->has_pulses)
        return FAIL(err, "a fibre needs both --distance and --pulses, such as --distance 50 "
                         "--pulses 1000000000");
    return fibre_check(&options->model, err);
}
