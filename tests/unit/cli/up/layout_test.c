#include "base/net/socket.h"
#include "cli/up/files.h"
#include "cli/up/ports.h"
#include "unit.h"

#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static struct cluster cluster;
static struct error error;

static void plan(size_t child_count)
{
    cluster = (struct cluster){.folder = must_strdup("/tmp/it's a \"${HOME}\", \\ #XXXXXX")};
    CU_ASSERT_PTR_NOT_NULL_FATAL(mkdtemp(cluster.folder));
    cluster_add_members(&cluster, child_count);
}

static int remove_entry(const char *path, UNUSED const struct stat *status, UNUSED int type,
                        UNUSED struct FTW *position)
{
    return remove(path);
}

static void discard(void)
{
    nftw(cluster.folder, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
    cluster_release(&cluster);
}

TEST(configs_survive_an_awkward_folder_and_take_settings_by_role)
{
    plan(2);
    const char *settings[] = {"workers=3", "child.workers=5", "direct_fallback=no",
                              "iscsi_target=iqn.2026-01.example:other"};
    for (size_t i = 0; i < COUNT_OF(settings); i++)
        CU_ASSERT(cluster_add_setting(&cluster, settings[i], &error));
    CU_ASSERT_FATAL(ports_assign(&cluster, 0, &error) && files_write_configs(&cluster, &error));
    struct config *parent = config_load(cluster.members[0].config_path, ROLE_PARENT, &error);
    struct config *child = config_load(cluster.members[1].config_path, ROLE_CHILD, &error);
    CU_ASSERT_STRING_EQUAL(child->state_dir, cluster.members[1].folder);
    CU_ASSERT(parent->workers == 3 && child->workers == 5 && !child->direct_fallback);
    CU_ASSERT_FATAL(child->parents.count == 1 && child->siblings.count == 1);
    CU_ASSERT_STRING_EQUAL(child->parents.items[0].iscsi_target, "iqn.2026-01.example:other");
    CU_ASSERT_EQUAL(child->parents.items[0].iscsi_port, address_port(&parent->iscsi_listen));
    CU_ASSERT_EQUAL(child->siblings.items[0].icp_port,
                    address_port(&cluster.members[2].listens[SERVICE_ICP]));
    config_free(parent);
    config_free(child);
    discard();
}

TEST(a_setting_for_the_wrong_role_is_refused)
{
    plan(1);
    CU_ASSERT_FALSE(cluster_add_setting(&cluster, "parent.direct_fallback=no", &error));
    CU_ASSERT_PTR_NOT_NULL(strstr(error.text, "only a child"));
    discard();
}

TEST(a_taken_port_is_named)
{
    plan(1);
    struct address address;
    address_from_ip(SPAN("127.0.0.1"), 0, &address);
    int fd = socket_listen(&address, &error);
    address = socket_local_address(fd);
    char text[ADDRESS_TEXT_SIZE];
    CU_ASSERT_FALSE(ports_assign(&cluster, address_port(&address), &error));
    CU_ASSERT_PTR_NOT_NULL(strstr(error.text, address_format(&address, text)));
    close(fd);
    discard();
}
