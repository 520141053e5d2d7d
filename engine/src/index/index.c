#include "index/index.h"

#include "index/bst_tk.h"
#include "index/citrus.h"
#include "index/clht.h"
#include "index/clht_lf.h"
#include "index/rbtree.h"
#include "index/rhash.h"

const struct index_type *const index_types[] = {
    &citrus_type, &bst_tk_type, &clht_type, &clht_lf_type, &rhash_type, &rbtree_type, NULL,
};

const struct index_type *index_type_named(const char *name) {
    const struct index_type *const *type = index_types;
    while (*type != NULL && strcmp((*type)->name, name) != 0) {
        type++;
    }
    return *type;
}
