/*
 * The MSC finish for irregular codes. Where sum-product has stalled, it trusts all but the least
 * reliable bits, and solves the checks for those by elimination.
 */
#ifndef QKDRECON_LIB_SCHEMES_ADAPTIVE_BINARY_FINISH_H
#define QKDRECON_LIB_SCHEMES_ADAPTIVE_BINARY_FINISH_H

#include "lib/schemes/adaptive/binary_decoder.h"

/*
 * After a run that failed, tries to change the first `bits` bits of the decoder's word so that it
 * meets every check. The result may still be the wrong word. Beliefs and messages stay as they are.
 */
bool binary_finish(binary_decoder *decoder, size_t bits);

#endif
