/**
 * Kerberos, the service policy, and the tokens and keys that all NameNodes share through the store.
 */
@NullMarked
package dev.varve.namenode.security;

import org.jspecify.annotations.NullMarked;
