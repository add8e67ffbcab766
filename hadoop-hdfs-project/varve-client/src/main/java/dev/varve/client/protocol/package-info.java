/** The RPC protocol between the Java API and the NameNode; not for applications. */
@NullMarked
package dev.varve.client.protocol;

import org.jspecify.annotations.NullMarked;
