/* The screening of libconfig text, and a device's entropy claims. */
#include <math.h>

#include "lib/bounds/model.h"
#include "lib/formats/keys/claim_json.h"
#include "lib/formats/text_file.h"
#include "tests/fuzz/fuzz.h"

/* Whatever a device states, a bit has at most one bit of entropy. */
static void check_claim(const entropy_claim *claim)
{
    const security_model model = {.protocol = protocol_numbered(PROTOCOL_NEWEST),
                                  .kind = claim->kind == CLAIM_DECOY ? SECURITY_DECOY
                                                                     : SECURITY_EXTERNAL,
                                  .alphabet = 2,
                                  .eps_sec = 1e-10,
                                  .decoy = {{0.5, 0.1, 0.0002}, {0.7, 0.2, 0.1}, 3}};
    const uint64_t *detections = claim->counts.key_detections;
    const uint64_t symbols =
        claim->kind == CLAIM_DECOY ? detections[0] + detections[1] + detections[2] : 1000;
    entropy_claim agreed;
    error_msg err;
    if (symbols == 0 || !model_agree_claim(&model, claim, claim, symbols, &agreed, &err))
        return;
    block_evidence evidence = {0};
    model_add_input(&evidence, &agreed, symbols);
    const double bits = bound_of_block(&model, &evidence).bits;
    REQUIRE(isfinite(bits) && bits >= 0 && bits <= (double)symbols);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    error_msg err;
    config_t config;
    config_init(&config);
    config_text_parse(&config, "input", (const char *)data, size, &err);
    config_destroy(&config);

    entropy_claim claim;
    if (claim_parse(&claim, (const char *)data, size, &err))
        check_claim(&claim);
    return 0;
}
