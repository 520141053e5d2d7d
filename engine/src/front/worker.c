#include "front/worker.h"

#include <errno.h>
#include <signal.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "base/clock.h"
#include "store/deadlines.h"

enum {
    EVENTS_PER_TURN = 128,
    // Less than a batch of retired memory is freed once the worker has been idle for this long.
    IDLE_RECLAIM_MS = 50,
    FOREVER = -1,
};

static void run_tasks(struct worker *worker, struct list *tasks) {
    for (struct link *link; (link = list_take(tasks)) != NULL;) {
        struct task *task = CONTAINER_OF(link, struct task, link);
        task->run(task, worker);
    }
}

static void read_mail(struct watcher *watcher, uint32_t events) {
    (void)events;
    struct worker *worker = CONTAINER_OF(watcher, struct worker, inbox_watcher);
    struct list tasks;
    list_init(&tasks);
    mailbox_collect(&worker->inbox, &tasks);
    run_tasks(worker, &tasks);
}

void worker_count_call(struct worker *worker, const struct job *job, enum grpc_code code) {
    struct method_stats *stats = &worker->stats[job->call.method];
    tally_add(&stats->calls[code], 1);
    histogram_observe(&stats->duration, monotonic_ns() - job->arrival_ns);
}

static void step_job(struct worker *worker, struct job *job) {
    if (job->may_step != NULL && !job->may_step(job)) {
        return;
    }
    if (call_step(&job->call, worker->session)) {
        worker_count_call(worker, job, call_status(&job->call).code);
        job->on_finished(job);
    } else {
        worker_enqueue(worker, job);
    }
}

static void step_jobs(struct worker *worker) {
    const struct link *last_due = list_last(&worker->jobs);
    for (bool done = last_due == NULL; !done;) {
        struct link *link = list_take(&worker->jobs);
        done = link == last_due;
        step_job(worker, CONTAINER_OF(link, struct job, link));
    }
}

static int patience_ms(const struct worker *worker) {
    uint64_t due_ns = worker->session->sweep_due_ns;
    if (!list_is_empty(&worker->jobs) || due_ns <= worker->now_ns) {
        return 0;
    }
    int sweep_ms = due_ns == NO_SWEEP ? FOREVER : (int)((due_ns - worker->now_ns) / NS_PER_MS) + 1;
    bool has_retired = worker->session->thread->retired_count > 0;
    return has_retired && (sweep_ms == FOREVER || sweep_ms > IDLE_RECLAIM_MS) ? IDLE_RECLAIM_MS
                                                                              : sweep_ms;
}

static void take_turn(struct worker *worker) {
    struct epoll_event events[EVENTS_PER_TURN];
    int timeout_ms = patience_ms(worker);
    int ready = epoll_wait(worker->epoll_fd, events, EVENTS_PER_TURN, timeout_ms);
    assert(ready >= 0 || errno == EINTR);
    worker->now_ns = monotonic_ns();
    if (ready == 0 && timeout_ms > 0) {
        reclaim_now(worker->session->thread);
    }
    for (int i = 0; i < ready; i++) {
        struct watcher *watcher = events[i].data.ptr;
        watcher->on_ready(watcher, events[i].events);
    }
    step_jobs(worker);
    run_tasks(worker, &worker->deferred);
    if (worker->session->sweep_due_ns <= worker->now_ns) {
        deadlines_sweep(worker->session);
    }
}

static void *work(void *argument) {
    struct worker *worker = argument;
    pthread_setname_np(pthread_self(), "gracekv-worker");
    while (!worker->stopping) {
        take_turn(worker);
    }
    while (!list_is_empty(&worker->jobs)) {
        step_jobs(worker);
    }
    return NULL;
}

// The thread starts with every signal blocked, which leaves them all to Python's main thread.
static bool spawn(struct worker *worker) {
    sigset_t every_signal;
    sigset_t previous;
    sigfillset(&every_signal);
    pthread_sigmask(SIG_SETMASK, &every_signal, &previous);
    int error = pthread_create(&worker->thread, NULL, work, worker);
    pthread_sigmask(SIG_SETMASK, &previous, NULL);
    errno = error;
    return error == 0;
}

bool worker_watch(struct worker *worker, int change, int fd, uint32_t events,
                  struct watcher *watcher) {
    struct epoll_event event = {.events = events, .data.ptr = watcher};
    return epoll_ctl(worker->epoll_fd, change, fd, &event) == 0;
}

static void close_descriptors(struct worker *worker) {
    int error = errno;
    if (worker->epoll_fd >= 0) {
        close(worker->epoll_fd);
    }
    mailbox_close(&worker->inbox);
    errno = error;
}

bool worker_start(struct worker *worker, struct session *session) {
    worker->session = session;
    worker->inbox_watcher.on_ready = read_mail;
    list_init(&worker->deferred);
    list_init(&worker->jobs);
    if (!mailbox_open(&worker->inbox)) {
        return false;
    }
    worker->epoll_fd = epoll_create1(EPOLL_CLOEXEC);
    bool started =
        worker->epoll_fd >= 0 &&
        worker_watch(worker, EPOLL_CTL_ADD, worker->inbox.fd, EPOLLIN, &worker->inbox_watcher) &&
        spawn(worker);
    if (!started) {
        close_descriptors(worker);
    }
    return started;
}

static void begin_stopping(struct task *task, struct worker *worker) {
    (void)task;
    worker->stopping = true;
}

void worker_stop(struct worker *worker) {
    worker->stop_task.run = begin_stopping;
    worker_post(worker, &worker->stop_task);
    pthread_join(worker->thread, NULL);
    close_descriptors(worker);
}
