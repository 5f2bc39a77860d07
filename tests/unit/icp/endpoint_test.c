#include "base/metrics/counters.h"
#include "base/net/socket.h"
#include "icp/datagram.h"
#include "icp/endpoint.h"
#include "unit.h"

#include <poll.h>
#include <semaphore.h>
#include <unistd.h>

#define HELD SPAN("http://a/held")
#define PATIENT_MS 60000

/* An endpoint with two peers, played by plain sockets that share an IP. */
static struct icp_endpoint *endpoint;
static int peers[2];
static sem_t answers, health_changes;
static int outcome;
static peer_set silent_peers;

static bool holds(UNUSED void *context, struct span url)
{
    return span_equal(url, HELD);
}

static void health_changed(UNUSED void *context, int peer, enum icp_health health)
{
    bool silent = health == ICP_SILENT;
    silent_peers = silent ? silent_peers | PEER_BIT(peer) : silent_peers & ~PEER_BIT(peer);
    sem_post(&health_changes);
}

static void answered(UNUSED struct icp_question *question, int peer)
{
    outcome = peer;
    sem_post(&answers);
}

static int open_socket(const char *ip)
{
    struct address address;
    struct error error;
    address_from_ip(span_of(ip), 0, &address);
    return datagram_open(&address, &error);
}

static void start(const char *ip, int64_t timeout_ms)
{
    struct icp_options options = {.min_wait_ms = timeout_ms,
                                  .timeout_ms = timeout_ms,
                                  .holds = holds,
                                  .health_changed = health_changed};
    struct error error;
    address_from_ip(span_of(ip), 0, &options.listen);
    sem_init(&answers, 0, 0);
    sem_init(&health_changes, 0, 0);
    endpoint = icp_endpoint_new(&options, &error);
    for (int i = 0; i < 2; i++) {
        peers[i] = open_socket("127.0.0.2");
        struct resolution at = {.count = 1, .addresses = {socket_local_address(peers[i])}};
        CU_ASSERT(icp_set_peer(endpoint, i, &at));
    }
    loop_start(icp_endpoint_loop(endpoint));
}

static void stop(void)
{
    icp_endpoint_free(endpoint);
    close(peers[0]);
    close(peers[1]);
}

static struct datagram_path path_to_endpoint(void)
{
    struct datagram_path path = {0};
    struct address bound = icp_endpoint_address(endpoint);
    address_from_ip(SPAN("127.0.0.9"), address_port(&bound), &path.remote);
    return path;
}

static void send_message(int fd, struct icp_message message)
{
    char datagram[ICP_MAX_SIZE];
    struct datagram_path path = path_to_endpoint();
    datagram_send(fd, (struct span){datagram, icp_encode(&message, datagram)}, &path);
}

static struct icp_message receive_message(int fd)
{
    static char datagram[ICP_MAX_SIZE];
    struct datagram_path path, expected = path_to_endpoint();
    struct icp_message message = {0};
    poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, PATIENT_MS);
    ssize_t size = datagram_receive(fd, datagram, sizeof datagram, &path);
    CU_ASSERT_FATAL(size > 0 && icp_decode((struct span){datagram, (size_t)size}, &message));
    CU_ASSERT(address_equal(&path.remote, &expected.remote));
    return message;
}

static void reply(int fd, enum icp_opcode opcode)
{
    struct icp_message message = receive_message(fd);
    CU_ASSERT_EQUAL(message.opcode, ICP_QUERY);
    message.opcode = opcode;
    send_message(fd, message);
}

static void ask(void)
{
    static struct icp_question question;
    question = (struct icp_question){.url = HELD, .peers = ~(peer_set)0, .answered = answered};
    icp_ask(endpoint, &question);
}

TEST(a_reply_comes_from_the_address_that_was_asked)
{
    const char *ips[] = {"127.0.0.9", "0.0.0.0", "::"};
    for (size_t i = 0; i < COUNT_OF(ips); i++) {
        start(ips[i], PATIENT_MS);
        send_message(peers[0], (struct icp_message){ICP_QUERY, 5, HELD});
        struct icp_message hit = receive_message(peers[0]);
        CU_ASSERT(hit.opcode == ICP_HIT && hit.number == 5 && span_equal(hit.url, HELD));
        send_message(peers[0], (struct icp_message){ICP_QUERY, 6, SPAN("http://a/other")});
        CU_ASSERT_EQUAL(receive_message(peers[0]).opcode, ICP_MISS);
        stop();
    }
}

TEST(strangers_are_denied_and_rubbish_and_unsolicited_replies_dropped)
{
    start("127.0.0.9", PATIENT_MS);
    int stranger = open_socket("127.0.0.3");
    struct datagram_path path = path_to_endpoint();
    send_message(stranger, (struct icp_message){ICP_QUERY, 1, HELD});
    datagram_send(peers[0], SPAN("rubbish"), &path);
    send_message(peers[0], (struct icp_message){ICP_HIT, 2, HELD});
    send_message(peers[0], (struct icp_message){ICP_QUERY, 3, HELD});
    CU_ASSERT_EQUAL(receive_message(peers[0]).number, 3);
    CU_ASSERT_EQUAL(receive_message(stranger).opcode, ICP_DENIED);
    CU_ASSERT_EQUAL(counter_value(COUNTER_ICP_MALFORMED), 1);
    CU_ASSERT_EQUAL(counter_value(COUNTER_ICP_UNSOLICITED), 1);
    close(stranger);
    stop();
}

TEST(peers_on_one_host_are_told_apart)
{
    start("127.0.0.9", PATIENT_MS);
    ask();
    reply(peers[0], ICP_MISS);
    reply(peers[1], ICP_HIT);
    sem_wait(&answers);
    CU_ASSERT_EQUAL(outcome, 1);
    stop();
}

TEST(a_silent_peer_is_probed_until_it_answers)
{
    start("127.0.0.9", 10);
    ask();
    sem_wait(&answers);
    sem_wait(&health_changes);
    sem_wait(&health_changes);
    CU_ASSERT(outcome == ICP_NO_PEER && silent_peers == (PEER_BIT(0) | PEER_BIT(1)));
    receive_message(peers[1]);
    reply(peers[1], ICP_MISS);
    sem_wait(&health_changes);
    CU_ASSERT_EQUAL(silent_peers, PEER_BIT(0));
    stop();
}

TEST(freeing_answers_what_is_open)
{
    start("127.0.0.9", PATIENT_MS);
    ask();
    stop();
    CU_ASSERT(sem_trywait(&answers) == 0 && outcome == ICP_NO_PEER);
}
