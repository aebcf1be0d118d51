/* How much syndrome Bob asks for, and how long he tries. Only he needs to know these rules. */
#ifndef QKDRECON_LIB_SCHEMES_VERSION1_ADAPTIVE_POLICY_H
#define QKDRECON_LIB_SCHEMES_VERSION1_ADAPTIVE_POLICY_H

#include "lib/schemes/adaptive/binary_decoder.h"
#include "lib/schemes/adaptive/plane_channel.h"
#include "lib/schemes/version1/plane_family.h"

/* What a plane is thought to need, in bits of syndrome. */
typedef struct {
    double checks;
    double step;   /* the least that is worth a round trip */
    double errors; /* expected in the likeliest word */
    uint32_t profile;
} plane_demand;

plane_demand policy_demand(adaptive_effort effort, const plane_channel *channel, unsigned level,
                           size_t bits);

binary_patience policy_patience(adaptive_effort effort);

/* The checks to have in all after so many stalls. */
double policy_after_stall(const plane_plan *plane, const plane_demand *demand, unsigned stalls);

binary_aim policy_aim(const plane_plan *plane, size_t unsatisfied);

/* If a plane fails with far more syndrome than it should need: how far to distrust its priors. */
double policy_doubt(const plane_plan *plane, const plane_demand *demand);

/* Adds a part that brings the plane to about so many checks, unless no code could. */
bool policy_request(plane_plan *plane, const plane_demand *demand, double checks, binary_aim aim);

#endif
