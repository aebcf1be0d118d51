#include "bob/role.h"
#include "node/daemon.h"

int main(int argc, char **argv)
{
    return daemon_main(&bob_role, argc, argv);
}
