/**
 * What all HTTP routes share: finding a request's route and user, parsing its parameters, and
 * sending the response or the error. Start at {@code RouteServlet}.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.http.routing;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
