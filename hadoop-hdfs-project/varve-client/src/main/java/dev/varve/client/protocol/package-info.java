/**
 * The RPC protocol between the Java API and the NameNode; not for applications. Start at {@link
 * dev.varve.client.protocol.SnapshotProtocol}. The package also has the records that implement the
 * API's interfaces, and their conversions to protobuf and JSON.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.client.protocol;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
