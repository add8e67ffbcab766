/**
 * The calls that clients make, each saying only what is special about it. Public methods of the
 * {@code *Calls} classes have the signatures of ClientProtocol.
 */
@NullMarked
package dev.varve.namenode.ops;

import org.jspecify.annotations.NullMarked;
