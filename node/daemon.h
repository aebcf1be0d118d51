/* The process around a node: command line, event loop, sockets, signals and systemd. */
#ifndef QKDRECON_NODE_DAEMON_H
#define QKDRECON_NODE_DAEMON_H

#include "node/node.h"

/* Returns the exit status. */
int daemon_main(const node_role *role, int argc, char **argv);

#endif
