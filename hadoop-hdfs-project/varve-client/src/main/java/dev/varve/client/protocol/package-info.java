/** The RPC protocol between the Java API and the NameNode; not for applications. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.client.protocol;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
