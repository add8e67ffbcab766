/**
 * Kerberos login, service-level authorization, and the tokens and keys that all NameNodes share
 * through the store. Start with {@link dev.varve.namenode.security.NameNodeSecurity} and {@link
 * dev.varve.namenode.security.KeyRing}. File permissions are not checked here.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.security;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
