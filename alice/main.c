#include "alice/role.h"
#include "node/daemon.h"

int main(int argc, char **argv)
{
    return daemon_main(&alice_role, argc, argv);
}
