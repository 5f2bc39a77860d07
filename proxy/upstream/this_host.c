/* Asks for the route. A list of interfaces misses ranges that are routed to the host as a whole,
 * and a trial bind succeeds for any address where ip_nonlocal_bind is set. */
#include "proxy/upstream/this_host.h"

#include <errno.h>
#include <linux/rtnetlink.h>
#include <stddef.h>
#include <unistd.h>

struct route_question {
    struct nlmsghdr header;
    struct rtmsg route;
    struct rtattr destination;
    uint8_t ip[sizeof(struct in6_addr)];
};

/* Only its start: the kernel drops what does not fit. */
struct route_answer {
    struct nlmsghdr header;
    union {
        struct rtmsg route;
        int negated_errno;
    };
};

static struct route_question question_about(const struct address *address)
{
    bool v4 = address->any.sa_family == AF_INET;
    size_t size = v4 ? sizeof address->v4.sin_addr : sizeof address->v6.sin6_addr;
    struct route_question question = {
        .header = {.nlmsg_len = offsetof(struct route_question, ip) + size,
                   .nlmsg_type = RTM_GETROUTE,
                   .nlmsg_flags = NLM_F_REQUEST},
        .route = {.rtm_family = address->any.sa_family, .rtm_dst_len = 8 * size},
        .destination = {.rta_len = RTA_LENGTH(size), .rta_type = RTA_DST},
    };
    memcpy(question.ip, v4 ? (const void *)&address->v4.sin_addr : &address->v6.sin6_addr, size);
    return question;
}

static bool ask_kernel(const struct route_question *question, struct route_answer *answer)
{
    int fd = socket(AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, NETLINK_ROUTE);
    if (fd < 0)
        return false;
    /* The answer is queued before send returns. */
    bool answered = send(fd, question, question->header.nlmsg_len, 0) > 0 &&
                    recv(fd, answer, sizeof *answer, 0) == sizeof *answer;
    close(fd);
    return answered;
}

bool may_be_this_host(const struct address *address)
{
    struct route_question question = question_about(address);
    struct route_answer answer;
    if (!ask_kernel(&question, &answer))
        return true;
    if (answer.header.nlmsg_type == NLMSG_ERROR)
        return answer.negated_errno != -ENETUNREACH && answer.negated_errno != -EHOSTUNREACH;
    return answer.route.rtm_type == RTN_LOCAL;
}
