/** What all HTTP routes share: their table, requests, replies, callers and errors. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.http.routing;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
