#include "front/worker.h"

#include <errno.h>
#include <signal.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "base/clock.h"

enum {
    EVENTS_PER_TURN = 128,
    // Less than a batch of retired memory is freed once the worker has been idle for this long.
    IDLE_RECLAIM_MS = 50,
    FOREVER = -1,
};

static void run_tasks(struct watcher *watcher, uint32_t events) {
    (void)events;
    struct worker *worker = CONTAINER_OF(watcher, struct worker, inbox_watcher);
    struct list tasks;
    list_init(&tasks);
    mailbox_collect(&worker->inbox, &tasks);
    for (struct link *link; (link = list_take(&tasks)) != NULL;) {
        struct task *task = CONTAINER_OF(link, struct task, link);
        task->run(task, worker);
    }
}

static void finish(struct worker *worker, struct job *job) {
    struct method_stats *stats = &worker->stats[job->call.method];
    tally_add(&stats->calls[call_status(&job->call).code], 1);
    histogram_observe(&stats->duration, monotonic_ns() - job->arrival_ns);
    job->on_finished(job);
}

static void step_jobs(struct worker *worker) {
    const struct link *last_due = list_last(&worker->jobs);
    for (bool done = last_due == NULL; !done;) {
        struct job *job = CONTAINER_OF(list_take(&worker->jobs), struct job, link);
        done = &job->link == last_due;
        if (call_step(&job->call, worker->session)) {
            finish(worker, job);
        } else {
            worker_enqueue(worker, job);
        }
    }
}

static int patience_ms(const struct worker *worker) {
    if (!list_is_empty(&worker->jobs)) {
        return 0;
    }
    return worker->session->thread->retired_count > 0 ? IDLE_RECLAIM_MS : FOREVER;
}

static void take_turn(struct worker *worker) {
    struct epoll_event events[EVENTS_PER_TURN];
    int timeout_ms = patience_ms(worker);
    int ready = epoll_wait(worker->epoll_fd, events, EVENTS_PER_TURN, timeout_ms);
    assert(ready >= 0 || errno == EINTR);
    if (ready == 0 && timeout_ms > 0) {
        reclaim_now(worker->session->thread);
    }
    for (int i = 0; i < ready; i++) {
        struct watcher *watcher = events[i].data.ptr;
        watcher->on_ready(watcher, events[i].events);
    }
    step_jobs(worker);
}

static void *work(void *argument) {
    struct worker *worker = argument;
    pthread_setname_np(pthread_self(), "gracekv-worker");
    while (!worker->stopping || !list_is_empty(&worker->jobs)) {
        take_turn(worker);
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
    worker->inbox_watcher.on_ready = run_tasks;
    list_init(&worker->jobs);
    if (!mailbox_open(&worker->inbox)) {
        return false;
    }
    worker->epoll_fd = epoll_create1(EPOLL_CLOEXEC);
    struct epoll_event mail = {.events = EPOLLIN, .data.ptr = &worker->inbox_watcher};
    bool started = worker->epoll_fd >= 0 &&
                   epoll_ctl(worker->epoll_fd, EPOLL_CTL_ADD, worker->inbox.fd, &mail) == 0 &&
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
