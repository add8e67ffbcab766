/**
 * Kerberos, the service policy, and the tokens and keys that all NameNodes share through the store.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.security;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
