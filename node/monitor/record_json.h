/* A block's record as the audit and the status show it. */
#ifndef QKDRECON_NODE_MONITOR_RECORD_JSON_H
#define QKDRECON_NODE_MONITOR_RECORD_JSON_H

#include <jansson.h>

#include "lib/bounds/record.h"

json_t *record_to_json(const block_record *record);

/* JSON has no "not a number"; this gives null for it. */
json_t *json_measurement(double value);

#endif
