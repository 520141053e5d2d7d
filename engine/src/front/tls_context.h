// What TLS connections are made from: certificates, a key, and the choices that HTTP/2 asks for.
#pragma once

#include "front/openssl_library.h"

enum tls_role {
    TLS_SERVER,
    TLS_CLIENT,
};

// PEM texts, each of which may be null.
struct tls_credentials {
    const char *chain; // this side's certificate, then those that vouch for it
    const char *key;
    // Who may vouch for the peer. With none, a server asks for no certificate, and a client trusts
    // the system's.
    const char *authorities;
};

// OpenSSL must be loaded. Null on failure, with a static string in `problem`.
SSL_CTX *tls_context_create(enum tls_role role, struct tls_credentials credentials,
                            const char **problem);

// Takes null too. Sessions that were made from it go on.
void tls_context_release(SSL_CTX *context);
