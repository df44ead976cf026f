#include "controller/cli/client.h"
#include "controller/daemon/daemon.h"

static int run(const call_t *call)
{
    config_source_t source = call_source(call);

    return daemon_run(&source);
}

const command_t run_command = {
    .name = "run",
    .summary = "Run the controller",
    .usage = "[-c FILE] [--set KEY=VALUE]...",
    .details =
        "It learns from the edges' records how long each copy may be served, and tells them.\n"
        "A second controller of the same namespace stands by, and takes over within 5 s.\n\n"
        "SIGHUP applies an edited file; if it is wrong, the old settings stay. SIGTERM and\n"
        "Ctrl-C save what was learned and stop. The log goes to standard error.\n",
    .takes_config = true,
    .run = run,
};
