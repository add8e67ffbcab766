/** Generated from the protocol's description; not for applications. */
@InterfaceAudience.Private
package dev.varve.client.protocol.proto;

import org.apache.hadoop.classification.InterfaceAudience;
