#include "node/monitor/record_json.h"

#include <math.h>

#include "lib/bounds/advice.h"

json_t *json_measurement(double value)
{
    return isfinite(value) ? json_real(value) : json_null();
}

static void add_fields(json_t *object, const block_record *record, unsigned part)
{
    for (size_t i = 0; i < record_field_count; i++) {
        const double value = record_value(record, i);
        if (record_fields[i].part == part)
            json_object_set_new(object, record_fields[i].name,
                                record_fields[i].real ? json_measurement(value)
                                                      : json_integer((json_int_t)value));
    }
}

json_t *record_to_json(const block_record *record)
{
    json_t *object =
        json_pack("{sI ss ss so so sI}", "id", (json_int_t)record->id, "status",
                  outcome_names[record->outcome], "security", security_names[record->security],
                  "qber", json_measurement(record_error_rate(record)), "efficiency",
                  json_measurement(record_efficiency(record)), "leak_bits",
                  (json_int_t)ledger_total(&record->leak));
    add_fields(object, record, 0);
    json_t *parts = json_array();
    for (unsigned i = 0; i < BLOCK_PARTS_MAX && record->parts[i].symbols > 0; i++) {
        json_t *part = json_object();
        add_fields(part, record, i + 1);
        if (record->security != SECURITY_BB84 && !advice_has_decoy_terms(record))
            json_object_set_new(part, "phase_error_rate", json_null());
        json_array_append_new(parts, part);
    }
    json_object_set_new(object, "parts", parts);
    if (advice_has_decoy_terms(record)) {
        json_object_set_new(object, "phase_error_rate",
                            json_real(record->parts[0].phase_error_rate));
    } else {
        json_object_del(object, "s_0");
        json_object_del(object, "s_1");
    }
    if (record->smallest_block == 0)
        json_object_del(object, "smallest_block");
    if (record->outcome != OUTCOME_OK)
        json_object_set_new(object, "reason", json_string(advice_for(record, 0).text));
    return object;
}
