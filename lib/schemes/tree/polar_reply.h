/*
 * Bob's replies for a short frame. Most of them are empty, which asks for more as before. One that
 * is not begins with the number of empty ones before it, and so pays for them all.
 */
#ifndef QKDRECON_LIB_SCHEMES_TREE_POLAR_REPLY_H
#define QKDRECON_LIB_SCHEMES_TREE_POLAR_REPLY_H

#include "lib/schemes/tree/tree_plan.h"

/* For TREE_OPEN it writes the plan's latest request. `errors` goes with TREE_DECODED. */
void polar_reply_write(polar_plan *plan, tree_state news, size_t errors, bitvec *out);
/* Makes the request in the plan, if it is one. False unless the reply is just one valid reply. */
bool polar_reply_read(polar_plan *plan, const bitvec *reply, tree_state *news, size_t *errors);

#endif
