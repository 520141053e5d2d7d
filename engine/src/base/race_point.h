// Named places between the steps of a concurrent algorithm, where a test may yield or pause the
// thread. They compile to nothing in the product.
#pragma once

#ifdef GRACEKV_TESTING
// Defined by the tests. A name is "module.moment", such as "commit.before-flip".
void race_point(const char *name);
#else
static inline void race_point(const char *name) {
    (void)name;
}
#endif
