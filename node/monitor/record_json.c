#include "node/monitor/record_json.h"

#include <math.h>

json_t *json_measurement(double value)
{
    return isfinite(value) ? json_real(value) : json_null();
}

json_t *record_to_json(const block_record *record)
{
    json_t *object =
        json_pack("{sI ss ss so so sI}", "id", (json_int_t)record->id, "status",
                  outcome_names[record->outcome], "security", security_names[record->security],
                  "qber", json_measurement(record_error_rate(record)), "efficiency",
                  json_measurement(record_efficiency(record)), "leak_bits",
                  (json_int_t)ledger_total(&record->leak));
    for (size_t i = 0; i < record_field_count; i++) {
        const double value = record_value(record, i);
        json_object_set_new(object, record_fields[i].name,
                            record_fields[i].real ? json_measurement(value)
                                                  : json_integer((json_int_t)value));
    }
    if (record->outcome != OUTCOME_OK)
        json_object_set_new(object, "reason", json_string(outcome_explanation(record->outcome)));
    return object;
}
