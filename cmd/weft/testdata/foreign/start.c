#include <pthread.h>
#include <unistd.h>

#include "_cgo_export.h"

static void *later(void *unused) {
	usleep(100000);
	callBack(42);
	return unused;
}

void start(void) {
	pthread_t thread;
	pthread_create(&thread, 0, later, 0);
}

void now(void) { callBack(41); }
