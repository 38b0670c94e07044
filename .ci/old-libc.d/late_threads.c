/* A program without libpthread, and with PLUG_IN the library that brings it in. */
#include <assert.h>
#include <dlfcn.h>
#include <pthread.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

#ifdef PLUG_IN
static void *lock_often(void *unused) {
    for (int i = 0; i < 100000; i++) {
        pthread_mutex_lock(&mutex);
        assert(i > 0 || pthread_mutex_trylock(&mutex) != 0);
        pthread_mutex_unlock(&mutex);
    }
    return unused;
}

int run(void) {
    pthread_t thread;
    pthread_create(&thread, 0, lock_often, 0);
    for (int i = 0; i < 300; i++) assert(dlclose(dlopen("./libgoes.so", RTLD_NOW)) == 0);
    return pthread_join(thread, 0);
}
#else
int main(void) {
    assert(pthread_mutex_lock(&mutex) == 0 && pthread_mutex_unlock(&mutex) == 0);
    int (*run)(void) = (int (*)(void))dlsym(dlopen("./libstays.so", RTLD_NOW), "run");
    return run();
}
#endif
