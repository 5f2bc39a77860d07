/* The daemons as processes. */
#pragma once

#include "cli/up/cluster.h"

/* Starts the daemon that lies beside this program, in a process group of its own, with its output
 * going to its log. It gets SIGINT if this process dies. */
bool process_start(struct member *member, struct error *error);
/* Says on standard error how it ended, given waitpid's status. */
void process_report_end(const struct member *member, int status);
/* Copies the last lines of this run's log to standard error. */
void process_show_log(const struct member *member);
/* Kills and reaps every child that this process has left, such as an adopted tgtd. */
void process_kill_orphans(void);
